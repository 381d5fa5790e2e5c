//! Blank lines part the input into blocks. Whatever parses must print back the same, and must be
//! checked, compiled and run at every attach point without a panic.
#![no_main]

use rpl::{AttachPoint, Context, Definition, DefinitionKind, Library, Trial};

const ROUTE: &str = r#"{"prefix":"10.0.0.0/8","as_path":"1 65001 {2,3}","communities":["1:2"],
    "large_communities":["1:2:3"],"extended_communities":["RT:1:2"]}"#;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(library) = Library::new(text.split("\n\n").filter_map(parse)) else { return };
    library.warnings(&[]);
    let trial: Trial = ROUTE.parse().unwrap();
    let context = Context::new("64500".parse().unwrap());
    for policy in library.definitions().filter(|it| it.kind() == DefinitionKind::RoutePolicy) {
        for &point in AttachPoint::ALL {
            let Ok(compiled) = library.compile(policy.name(), point) else { continue };
            let explained = trial.explain(&library.explainer(policy.name(), point).unwrap(), context);
            let result = trial.run(&compiled, context);
            assert_eq!((&result["verdict"], &result["route"]), (&explained["verdict"], &explained["route"]));
        }
    }
});

fn parse(block: &str) -> Option<Definition> {
    let definition = Definition::parse(block, 1).map_err(|error| error.with_quote()).ok()?;
    assert_eq!(Definition::parse(&definition.to_string(), 1).as_ref(), Ok(&definition));
    Some(definition)
}
