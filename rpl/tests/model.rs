//! Random policies, compiled and judged in batches, against a plain walk of their trees.

mod common;

use bgp_wire::{AsPath, Asn, Attributes, Community};
use fastrand::Rng;
use ipnet::Ipv4Net;
use rpl::{AttachPoint, Route};

enum Statement {
    Pass,
    Drop,
    Done,
    SetMed(u32),
    AddMed(u32),
    Prepend(u32),
    Tag(u16),
    Apply(usize),
    If(Vec<(Condition, Vec<Statement>)>, Vec<Statement>),
}

enum Condition {
    /// Prefixes, each with its `ge` and `le`.
    Destination(Vec<(Ipv4Net, u8, u8)>),
    MedAtLeast(u32),
    PathHas(u32),
    Tagged(u16),
    Apply(usize),
    Not(Box<Condition>),
    And(Box<[Condition; 2]>),
    Or(Box<[Condition; 2]>),
}

/// Short prefixes, so that they often overlap.
fn prefix(random: &mut Rng) -> Ipv4Net {
    Ipv4Net::new(random.u32(..).into(), random.u8(..8)).unwrap().trunc()
}

/// May apply the policies numbered below `earlier`.
fn statements(random: &mut Rng, earlier: usize, depth: u8) -> Vec<Statement> {
    let statement = |random: &mut Rng| match random.u8(..if depth == 0 { 12 } else { 24 }) {
        0 => Statement::Drop,
        1 => Statement::Done,
        2 | 3 => Statement::SetMed(random.u32(..4)),
        4 => Statement::AddMed(random.u32(..4)),
        5 | 6 => Statement::Prepend(random.u32(1..4)),
        7 => Statement::Tag(random.u16(..3)),
        8 | 9 if earlier > 0 => Statement::Apply(random.usize(..earlier)),
        8..12 => Statement::Pass,
        _ => {
            let arms = (0..random.u8(1..3))
                .map(|_| (condition(random, earlier), statements(random, earlier, depth - 1)))
                .collect();
            Statement::If(arms, statements(random, earlier, depth - 1))
        }
    };
    (0..random.u8(..4)).map(|_| statement(random)).collect()
}

fn condition(random: &mut Rng, earlier: usize) -> Condition {
    match random.u8(..10) {
        0 => Condition::MedAtLeast(random.u32(..4)),
        1 => Condition::PathHas(random.u32(1..4)),
        2 => Condition::Tagged(random.u16(..3)),
        3 | 4 if earlier > 0 => Condition::Apply(random.usize(..earlier)),
        5 => Condition::Not(Box::new(condition(random, earlier))),
        6 => Condition::And(Box::new([(); 2].map(|()| condition(random, earlier)))),
        7 => Condition::Or(Box::new([(); 2].map(|()| condition(random, earlier)))),
        _ => {
            let element = |_| {
                let shortest = random.u8(..6);
                (prefix(random), shortest, random.u8(shortest..9))
            };
            Condition::Destination((0..4).map(element).collect())
        }
    }
}

fn text(statements: &[Statement]) -> String {
    let line = |statement: &Statement| match statement {
        Statement::Pass => "pass\n".into(),
        Statement::Drop => "drop\n".into(),
        Statement::Done => "done\n".into(),
        Statement::SetMed(med) => format!("set med {med}\n"),
        Statement::AddMed(amount) => format!("set med +{amount}\n"),
        Statement::Prepend(asn) => format!("prepend as-path {asn}\n"),
        Statement::Tag(low) => format!("set community (1:{low}) additive\n"),
        Statement::Apply(policy) => format!("apply P{policy}\n"),
        Statement::If(arms, otherwise) => {
            let arms = arms
                .iter()
                .map(|(test, body)| format!("if {} then\n{}else", spell(test), text(body)));
            format!("{}\n{}endif\n", arms.collect::<String>(), text(otherwise))
        }
    };
    statements.iter().map(line).collect()
}

fn spell(condition: &Condition) -> String {
    match condition {
        Condition::Destination(elements) => {
            let elements = elements.iter().map(|(net, ge, le)| format!("{net} ge {ge} le {le}"));
            format!("destination in ({})", elements.collect::<Vec<_>>().join(", "))
        }
        Condition::MedAtLeast(med) => format!("med ge {med}"),
        Condition::PathHas(asn) => format!("as-path in (ios-regex '_{asn}_')"),
        Condition::Tagged(low) => format!("community matches-any (*:{low})"),
        Condition::Apply(policy) => format!("apply P{policy}"),
        Condition::Not(inner) => format!("not ({})", spell(inner)),
        Condition::And(both) => format!("({} and {})", spell(&both[0]), spell(&both[1])),
        Condition::Or(both) => format!("({} or {})", spell(&both[0]), spell(&both[1])),
    }
}

enum Stop {
    Drop,
    Done,
}

struct Walk<'a> {
    policies: &'a [Vec<Statement>],
    prefix: Ipv4Net,
    input: &'a Attributes,
    output: Attributes,
    passed: bool,
}

impl Walk<'_> {
    fn run(&mut self, statements: &[Statement]) -> Result<(), Stop> {
        statements.iter().try_for_each(|statement| self.statement(statement))
    }

    fn statement(&mut self, statement: &Statement) -> Result<(), Stop> {
        match *statement {
            Statement::Pass => {}
            Statement::Drop => return Err(Stop::Drop),
            Statement::Done => return Err(Stop::Done),
            Statement::SetMed(med) => self.output.med = Some(med),
            Statement::AddMed(amount) => *self.output.med.get_or_insert(0) += amount,
            Statement::Prepend(asn) => self.output.as_path.prepend(Asn(asn)),
            Statement::Tag(low) => {
                self.output.communities.retain(|other| *other != Community::new(1, low));
                self.output.communities.push(Community::new(1, low));
                self.output.communities.sort();
            }
            Statement::Apply(policy) => return self.run(&self.policies[policy]),
            Statement::If(ref arms, ref otherwise) => {
                for (condition, body) in arms {
                    if self.holds(condition)? {
                        return self.run(body);
                    }
                }
                return self.run(otherwise);
            }
        }
        self.passed = true;
        Ok(())
    }

    fn holds(&mut self, condition: &Condition) -> Result<bool, Stop> {
        Ok(match condition {
            Condition::Destination(elements) => elements.iter().any(|element| self.fits(*element)),
            Condition::MedAtLeast(med) => self.input.med.unwrap_or(0) >= *med,
            Condition::PathHas(asn) => self.input.as_path.asns().any(|other| other.0 == *asn),
            Condition::Tagged(low) => self.input.communities.iter().any(|it| it.halves().1 == *low),
            Condition::Apply(policy) => {
                let before = std::mem::take(&mut self.passed);
                if let Err(Stop::Drop) = self.run(&self.policies[*policy]) {
                    return Err(Stop::Drop);
                }
                let verdict = self.passed;
                self.passed |= before;
                verdict
            }
            Condition::Not(inner) => !self.holds(inner)?,
            Condition::And(both) => self.holds(&both[0])? & self.holds(&both[1])?,
            Condition::Or(both) => self.holds(&both[0])? | self.holds(&both[1])?,
        })
    }

    fn fits(&self, (net, ge, le): (Ipv4Net, u8, u8)) -> bool {
        let difference = net.addr().to_bits() ^ self.prefix.addr().to_bits();
        let agrees = |bit: u8| difference >> (31 - bit) & 1 == 0;
        let (len, route_len) = (net.prefix_len(), self.prefix.prefix_len());
        if le < len {
            route_len == len && (0..ge).chain(le..len).all(agrees)
        } else {
            (ge..=le).contains(&route_len) && (0..len).all(agrees)
        }
    }
}

fn walk(policies: &[Vec<Statement>], prefix: Ipv4Net, input: &Attributes) -> Option<Attributes> {
    let mut walk = Walk { policies, prefix, input, output: input.clone(), passed: false };
    match walk.run(&policies[policies.len() - 1]) {
        Err(Stop::Done) => Some(walk.output),
        Ok(()) if walk.passed => Some(walk.output),
        _ => None,
    }
}

fn route(random: &mut Rng) -> Route {
    let attributes = Attributes {
        med: random.bool().then(|| random.u32(..4)),
        as_path: AsPath::sequence((0..random.u8(..4)).map(|_| Asn(random.u32(1..14)))),
        communities: (0..3).filter(|_| random.bool()).map(|low| Community::new(1, low)).collect(),
        ..Attributes::default()
    };
    Route::new(attributes, [192, 0, 2, 1].into())
}

#[test]
fn compiled_policies_agree_with_a_tree_walk() {
    for seed in 0..1000 {
        let random = &mut Rng::with_seed(seed);
        let policies: Vec<_> = (0..4).map(|earlier| statements(random, earlier, 2)).collect();
        let define =
            |(n, body): (usize, &Vec<_>)| format!("route-policy P{n}\n{}end-policy\n", text(body));
        let source: String = policies.iter().enumerate().map(define).collect();
        let policy =
            common::library(&source).unwrap().compile("P3", AttachPoint::NeighborIn).unwrap();
        for _ in 0..4 {
            let route = route(random);
            let mut judge = policy.judge(&route, common::context());
            let prefixes: Vec<Ipv4Net> = (0..16).map(|_| prefix(random)).collect();
            let verdicts: Vec<_> =
                prefixes.iter().map(|&prefix| judge.decide(prefix.into())).collect();
            for (prefix, verdict) in prefixes.into_iter().zip(verdicts) {
                let expected = walk(&policies, prefix, &route.attributes);
                assert!(!policy.passes_unchanged() || expected.as_ref() == Some(&route.attributes));
                let actual = verdict.map(|edits| judge.apply(edits).attributes);
                assert_eq!(actual, expected, "seed {seed}, {prefix}, {route:?}\n{source}");
            }
        }
    }
}
