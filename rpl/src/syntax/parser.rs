//! Recursive descent over blocks, statements and conditions.

use super::forms::{ACTIONS, TESTS};
use super::lexer::{Kind, Lexer, bounded, is_name};
use super::phrase::{element, parse_phrase};
use super::variables::{has_variables, is_variable, is_variable_name};
use super::{
    Arm, Block, Body, Call, Condition, Entry, Global, Located, PolicyBody, Statement, Text,
};
use crate::DefinitionKind;
use crate::error::{Error, ErrorKind, Result};
use crate::sets::SetKind;

/// How deep `if` and parentheses may nest in one policy, together.
const MAX_NESTING: usize = 64;
const MAX_PARAMETERS: usize = 64;

pub fn parse_block(text: &str) -> Result<Block> {
    let mut lexer = Lexer::new(text);
    let kind = opening(&mut lexer)?;
    let name = match kind {
        DefinitionKind::PolicyGlobal => bounded("", lexer.next.at)?,
        _ => lexer.word("a name", is_name)?,
    };
    let body = match kind {
        DefinitionKind::PolicyGlobal => Body::Globals(entries(&mut lexer, kind, global)?),
        DefinitionKind::Set(set) => {
            Body::Set(entries(&mut lexer, kind, |lexer| set_element(lexer, set))?)
        }
        DefinitionKind::RoutePolicy => Body::Policy(policy(&mut lexer)?),
    };
    expect_end(&lexer)?;
    Ok(Block { kind, name, body })
}

/// The `NAME` or `NAME(a, b)` that attaches a policy.
pub fn parse_call(text: &str) -> Result<Call> {
    let mut lexer = Lexer::new(text);
    let target = lexer.word("the name of a policy", is_name)?;
    let arguments = arguments(&mut lexer)?;
    expect_end(&lexer)?;
    Ok(Call { target, arguments })
}

fn expect_end(lexer: &Lexer) -> Result<()> {
    if lexer.next.kind == Kind::End { Ok(()) } else { Err(lexer.expected("nothing more")) }
}

fn opening(lexer: &mut Lexer) -> Result<DefinitionKind> {
    for kind in DefinitionKind::all() {
        let mut trial = *lexer;
        if kind.keywords().split(' ').all(|keyword| trial.eat(keyword)) {
            *lexer = trial;
            return Ok(kind);
        }
    }
    if lexer.eat("extcommunity-set") {
        return Err(lexer.expected("'rt', 'soo', 'cost', 'bandwidth' or 'opaque'"));
    }
    Err(lexer.expected("'route-policy', 'policy-global' or a kind of set"))
}

/// `exit` closes any block.
fn close(lexer: &mut Lexer, terminator: &str) -> bool {
    lexer.eat(terminator) || lexer.eat("exit")
}

/// Items between commas, with remarks anywhere among them, up to the terminator.
fn entries<T, C: Default + Extend<Entry<T>>>(
    lexer: &mut Lexer,
    kind: DefinitionKind,
    item: impl Fn(&mut Lexer) -> Result<T>,
) -> Result<C> {
    let remarks = |lexer: &mut Lexer, entries: &mut C| {
        while lexer.next.kind == Kind::Remark {
            entries.extend([Entry::Remark(lexer.advance().text.into())]);
        }
    };
    let mut entries = C::default();
    remarks(lexer, &mut entries);
    if close(lexer, kind.terminator()) {
        return Ok(entries);
    }
    loop {
        entries.extend([Entry::Item(item(lexer)?)]);
        remarks(lexer, &mut entries);
        if close(lexer, kind.terminator()) {
            return Ok(entries);
        }
        if !lexer.eat(",") {
            return Err(lexer.expected(&format!("',' or '{}'", kind.terminator())));
        }
        remarks(lexer, &mut entries);
    }
}

fn set_element(lexer: &mut Lexer, kind: SetKind) -> Result<Text> {
    let text = element(lexer)?;
    if !has_variables(&text.value) {
        kind.check_element(&text.value).map_err(|error| error.at(text.at))?;
    }
    Ok(text)
}

fn global(lexer: &mut Lexer) -> Result<Global> {
    let name = lexer.word("the name of a variable", is_variable_name)?.value;
    if lexer.next.kind != Kind::Quoted {
        return Err(lexer.expected("a value in quotes"));
    }
    let token = lexer.advance();
    Ok(Global { name, value: bounded(token.text.trim_matches('\''), token.at)?.value })
}

fn arguments(lexer: &mut Lexer) -> Result<Vec<Text>> {
    if !lexer.eat("(") {
        return Ok(Vec::new());
    }
    lexer.list(|lexer| lexer.word("an argument", |_| true))
}

fn parameters(lexer: &mut Lexer) -> Result<Vec<Box<str>>> {
    let mut names: Vec<Box<str>> = Vec::new();
    if !lexer.eat("(") {
        return Ok(names);
    }
    for Text { value, at } in lexer.list(|lexer| lexer.word("a $parameter", is_variable))? {
        let name = value[1..].into();
        if names.contains(&name) {
            return Err(Error::invalid(format!("There are two parameters named '{value}'.")).at(at));
        }
        if names.len() == MAX_PARAMETERS {
            let message = format!("A policy takes at most {MAX_PARAMETERS} parameters.");
            return Err(Error::new(ErrorKind::TooLarge, message).at(at));
        }
        names.push(name);
    }
    Ok(names)
}

fn policy(lexer: &mut Lexer) -> Result<PolicyBody> {
    let parameters = parameters(lexer)?;
    let mut parser = PolicyParser { lexer, depth: 0, calls: Vec::new() };
    let statements = parser.statements()?;
    parser.close("end-policy")?;
    Ok(PolicyBody { parameters, statements, calls: parser.calls })
}

struct PolicyParser<'l, 't> {
    lexer: &'l mut Lexer<'t>,
    depth: usize,
    calls: Vec<Call>,
}

impl PolicyParser<'_, '_> {
    fn statements(&mut self) -> Result<Vec<Located<Statement>>> {
        const CLOSERS: &[&str] = &["elseif", "else", "endif", "end-policy", "exit", ""];
        let mut statements = Vec::new();
        while !self.lexer.is_at(CLOSERS) {
            let at = self.lexer.next.at;
            statements.push(Located { value: self.statement()?, at });
        }
        Ok(statements)
    }

    fn statement(&mut self) -> Result<Statement> {
        Ok(match () {
            () if self.lexer.next.kind == Kind::Remark => {
                Statement::Remark(self.lexer.advance().text.into())
            }
            () if self.lexer.eat("pass") => Statement::Pass,
            () if self.lexer.eat("drop") => Statement::Drop,
            () if self.lexer.eat("done") => Statement::Done,
            () if self.lexer.eat("apply") => Statement::Apply(self.call()?),
            () if self.lexer.eat("if") => self.nested(Self::branches)?,
            () => Statement::Action(parse_phrase(self.lexer, &ACTIONS, "a statement")?),
        })
    }

    fn branches(&mut self) -> Result<Statement> {
        let mut arms = vec![self.arm()?];
        while self.lexer.eat("elseif") {
            arms.push(self.arm()?);
        }
        let otherwise = self.lexer.eat("else").then(|| self.statements()).transpose()?;
        self.close("endif")?;
        Ok(Statement::If { arms, otherwise })
    }

    fn arm(&mut self) -> Result<Arm> {
        let at = self.lexer.next.at;
        let condition = Located { value: self.condition()?, at };
        self.lexer.expect("then")?;
        Ok(Arm { condition, body: self.statements()? })
    }

    fn condition(&mut self) -> Result<Condition> {
        self.chain("or", Condition::Or, |parser| parser.chain("and", Condition::And, Self::factor))
    }

    fn chain(
        &mut self,
        connective: &str,
        combine: fn(Vec<Condition>) -> Condition,
        operand: fn(&mut Self) -> Result<Condition>,
    ) -> Result<Condition> {
        let mut operands = vec![operand(self)?];
        while self.lexer.eat(connective) {
            operands.push(operand(self)?);
        }
        Ok(if operands.len() == 1 { operands.remove(0) } else { combine(operands) })
    }

    fn factor(&mut self) -> Result<Condition> {
        let negated = self.lexer.eat("not");
        let at = self.lexer.next.at;
        let condition = if self.lexer.eat("(") {
            let inner = self.nested(Self::condition)?;
            self.lexer.expect(")")?;
            Condition::Parenthesised(Box::new(inner))
        } else if self.lexer.eat("apply") {
            Condition::Apply(self.call()?)
        } else {
            Condition::Test(Located { value: parse_phrase(self.lexer, &TESTS, "a condition")?, at })
        };
        Ok(if negated { Condition::Not(Box::new(condition)) } else { condition })
    }

    fn call(&mut self) -> Result<Call> {
        let is_target = |word: &str| is_name(word.strip_suffix('*').unwrap_or(word));
        let target = self.lexer.word("the name of a policy", is_target)?;
        let call = Call { target, arguments: arguments(self.lexer)? };
        if call.target.value.ends_with('*') && !call.arguments.is_empty() {
            return Err(Error::invalid("A wildcard takes no arguments.").at(call.target.at));
        }
        self.calls.push(call.clone());
        Ok(call)
    }

    fn close(&mut self, terminator: &str) -> Result<()> {
        if close(self.lexer, terminator) { Ok(()) } else { self.lexer.expect(terminator) }
    }

    fn nested<T>(&mut self, parse: fn(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == MAX_NESTING {
            let message = format!("Conditions nest more than {MAX_NESTING} deep.");
            return Err(Error::new(ErrorKind::TooLarge, message).at(self.lexer.next.at));
        }
        self.depth += 1;
        let parsed = parse(self);
        self.depth -= 1;
        parsed
    }
}
