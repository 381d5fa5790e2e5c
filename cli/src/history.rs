//! The commits that are kept: showing them, and rolling them back.

use std::io::{self, Write};

use config::syntax::Phrase;
use config::{Config, Document};
use ipc::sysdb::{Commit, CommitId, CommitInfo, CommitRecord, Hold, ROLLBACK_CLIENT, Store};
use jiff::Timestamp;
use serde_json::{Value, json};

use crate::configure::{annotate, failed_to};
use crate::error::{Error, Result};
use crate::login::Login;
use crate::router::Router;
use crate::running;
use crate::show::Output;

/// Some commits in a row, by the configurations on either side of them.
struct Span {
    before: CommitId,
    after: CommitId,
}

impl Span {
    fn named_by(phrase: &Phrase, store: &mut Store) -> Result<Self> {
        let history = store.history()?.value;
        let newest = history.first().ok_or_else(|| Error::failed("There are no commits"))?;
        let find = |name: &str| {
            let is_named = |it: &&CommitRecord| {
                it.number().to_string() == name || it.info.label.as_deref() == Some(name)
            };
            let unknown =
                || Error::failed(format!("No commit that is kept has the ID or label {name}"));
            history.iter().find(is_named).ok_or_else(unknown)
        };
        let (first, last) = match (phrase.text("commit"), phrase.text("since")) {
            (Some(name), _) => (find(name)?, find(name)?),
            (_, Some(name)) => (find(name)?, newest),
            (None, None) => {
                let count = phrase.number("count").unwrap_or(history.len());
                let too_many = || Error::failed(format!("Only {} commits are kept", history.len()));
                (history.get(count - 1).ok_or_else(too_many)?, newest)
            }
        };
        Ok(Self { before: first.id - 1, after: last.id })
    }

    fn documents(&self, router: &mut Router) -> Result<(Document, Document)> {
        let mut document = |commit| {
            let text = text_at(&mut router.store, commit)?;
            running::visible(router, &text)
        };
        Ok((document(self.before)?, document(self.after)?))
    }
}

fn text_at(store: &mut Store, commit: CommitId) -> Result<String> {
    store.text_at(commit)?.value.ok_or_else(|| Error::failed("That commit is no longer kept"))
}

pub fn commit_changes(router: &mut Router, phrase: &Phrase, out: Output<'_>) -> Result {
    let (before, after) = Span::named_by(phrase, &mut router.store)?.documents(router)?;
    running::difference(&before, &after, phrase.has("diff"), out)
}

pub fn rollback_changes(router: &mut Router, phrase: &Phrase, out: Output<'_>) -> Result {
    let (before, after) = Span::named_by(phrase, &mut router.store)?.documents(router)?;
    running::difference(&after, &before, phrase.has("diff"), out)
}

/// As on XR, `to ID` undoes that commit too.
pub fn roll_back(store: &mut Store, login: &Login, phrase: &Phrase, out: &mut dyn Write) -> Result {
    let Span { before, after } = Span::named_by(phrase, store)?;
    let text = text_at(store, before)?;
    Config::from_text(&text).map_err(|error| {
        Error::failed(format!(
            "Failed to roll back: that configuration is no longer valid: {error}"
        ))
    })?;
    let commit =
        Commit { base: after, text, info: annotate(login.stamp(ROLLBACK_CLIENT), phrase)? };
    store.commit(commit).map_err(|error| failed_to("roll back", error.into()))?;
    Ok(match phrase.text("since") {
        Some(name) => writeln!(out, "Configuration successfully rolled back to '{name}'."),
        None => writeln!(out, "Configuration successfully rolled back {} commits.", after - before),
    }?)
}

pub fn list(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let mut history = router.store.history()?.value;
    history.truncate(phrase.number("count").unwrap_or(usize::MAX));
    let answer = json!({ "commits": history.iter().map(to_json).collect::<Vec<_>>() });
    let write = if phrase.has("detail") { write_details } else { write_table };
    out.answer(&answer, |_, out| write(&history, out))
}

fn to_json(record: &CommitRecord) -> Value {
    let CommitInfo { user, line, client, label, comment, time, .. } = &record.info;
    json!({
        "id": record.number(), "label": label, "user": user, "line": line, "client": client,
        "unix_time": time, "comment": comment,
    })
}

fn write_table(history: &[CommitRecord], out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "SNo. Label/ID    User      Line                Client      Time Stamp")?;
    writeln!(out, "~~~~ ~~~~~~~~    ~~~~      ~~~~                ~~~~~~      ~~~~~~~~~~")?;
    (1..).zip(history).try_for_each(|(serial, record)| {
        let CommitInfo { user, line, client, label, time, .. } = &record.info;
        let name = label.clone().unwrap_or_else(|| record.number().to_string());
        writeln!(out, "{serial:<4} {name:11} {user:9} {line:19} {client:11} {}", date(*time))
    })
}

fn write_details(history: &[CommitRecord], out: &mut dyn Write) -> io::Result<()> {
    (1..).zip(history).try_for_each(|(serial, record)| {
        let CommitInfo { user, line, client, label, comment, time, .. } = &record.info;
        let [label, comment] = [label, comment].map(|it| it.as_deref().unwrap_or("NONE"));
        writeln!(out, "\n{serial:4}) CommitId: {:<26} Label: {label}", record.number())?;
        writeln!(out, "      UserId:   {user:26} Line:  {line}")?;
        writeln!(out, "      Client:   {client:26} Time:  {}", date(*time))?;
        writeln!(out, "      Comment:  {comment}")
    })
}

pub fn lock(router: &mut Router, _: &Phrase, mut out: Output<'_>) -> Result {
    let hold = router.store.hold()?.value;
    let answer = hold.as_ref().map(|Hold { by, exclusive, trial }| {
        json!({
            "user": by.user, "line": by.line, "unix_time": by.time, "exclusive": exclusive,
            "rollback_unix_time": trial.map(|trial| trial.ends),
        })
    });
    out.answer(&json!({ "lock": answer }), |_, out| match &hold {
        Some(hold) => writeln!(out, "{}", describe(hold)),
        None => writeln!(out, "The configuration is not locked."),
    })
}

pub fn describe(Hold { by, trial, .. }: &Hold) -> String {
    let rollback = trial.map(|it| format!(" A trial commit rolls back at {}.", date(it.ends)));
    let (since, rollback) = (date(by.time), rollback.unwrap_or_default());
    format!("The configuration is locked by {} on {} since {since}.{rollback}", by.user, by.line)
}

fn date(unix_time: u64) -> String {
    let time = Timestamp::from_second(unix_time as i64).unwrap_or_default();
    time.strftime("%a %b %e %H:%M:%S %Y").to_string()
}
