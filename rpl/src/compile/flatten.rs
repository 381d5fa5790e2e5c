//! Turns the tree into steps. It works backwards, so that whatever follows a step has its label
//! already, and each function returns the label at which its piece starts.

use super::{Arm, Child, Logic, Node};
use crate::policy::{Label, PASSED, Question, Step};

const ACCEPT: Label = 0;
const DROP: Label = 1;

/// The entry, and the steps.
pub fn flatten(tree: &[Node]) -> (Label, Vec<Step>) {
    let mut steps = Steps(vec![Step::Accept, Step::Drop]);
    let end = steps.push(Step::Branch { on: Question::Raised(PASSED), yes: ACCEPT, no: DROP });
    (steps.block(tree, end, ACCEPT), steps.0)
}

struct Steps(Vec<Step>);

impl Steps {
    fn push(&mut self, step: Step) -> Label {
        self.0.push(step);
        self.0.len() - 1
    }

    /// Control goes on to `next`, or to `done` at a `done`.
    fn block(&mut self, nodes: &[Node], next: Label, done: Label) -> Label {
        nodes.iter().rfold(next, |next, node| match *node {
            Node::Pass(flags) => self.push(Step::Raise { flags, next }),
            Node::Drop => DROP,
            Node::Done => done,
            Node::Act(action) => self.push(Step::Act { action, next }),
            Node::Report(line) => self.push(Step::Report { line, next }),
            Node::If { ref arms, ref otherwise } => {
                let otherwise = self.block(otherwise, next, done);
                arms.iter().rfold(otherwise, |otherwise, arm| self.arm(arm, otherwise, next, done))
            }
        })
    }

    fn arm(&mut self, arm: &Arm, otherwise: Label, next: Label, done: Label) -> Label {
        let body = self.block(&arm.body, next, done);
        let otherwise = self.block(arm.on_failure.as_slice(), otherwise, done);
        let condition = self.logic(&arm.condition, body, otherwise);
        arm.children.iter().rfold(condition, |next, child| self.child(child, next))
    }

    /// Here `done` leaves only the applied policy.
    fn child(&mut self, child: &Child, next: Label) -> Label {
        let next = child.policies.iter().rfold(next, |next, policy| self.block(policy, next, next));
        self.push(Step::Lower { flags: child.flag, next })
    }

    fn logic(&mut self, logic: &Logic, yes: Label, no: Label) -> Label {
        match logic {
            Logic::Ask(question) => self.push(Step::Branch { on: question.clone(), yes, no }),
            Logic::Not(inner) => self.logic(inner, no, yes),
            Logic::All(operands) => operands.iter().rfold(yes, |yes, it| self.logic(it, yes, no)),
            Logic::Any(operands) => operands.iter().rfold(no, |no, it| self.logic(it, yes, no)),
        }
    }
}
