//! Kea's classification language, compiled when a configuration is committed.

mod evaluate;
mod lexer;
mod parser;
mod syntax;

use std::marker::PhantomData;

pub(crate) use evaluate::{Evaluation, Subject};
pub(crate) use syntax::Field;
use syntax::Term;

use crate::config::ClassId;
use crate::family::Family;

/// Why an expression does not compile.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message} (at character {column} of the expression)")]
pub struct ExpressionError {
    column: usize,
    message: String,
}

impl ExpressionError {
    fn new(text: &str, offset: usize, message: impl Into<String>) -> Self {
        Self { column: text[..offset].chars().count() + 1, message: message.into() }
    }
}

/// What the names in an expression stand for.
pub trait Names {
    /// The id of a class, or `None` if an expression here may not refer to it.
    fn class(&mut self, name: &str) -> Option<ClassId>;
    /// The code of a top-level option.
    fn option(&self, name: &str) -> Option<u16>;
}

/// A compiled `test` or `template-test`.
#[derive(Clone, Debug)]
pub struct Expression<F: Family> {
    root: Term,
    classes: Box<[ClassId]>,
    family: PhantomData<F>,
}

impl<F: Family> Expression<F> {
    /// Compiles a `test`, which is true or false.
    pub fn compile(text: &str, names: &mut impl Names) -> Result<Self, ExpressionError> {
        parser::parse(text, names, true)
    }

    /// Compiles a `template-test`, which yields a string.
    pub fn compile_template(text: &str, names: &mut impl Names) -> Result<Self, ExpressionError> {
        parser::parse(text, names, false)
    }

    /// The classes whose membership it tests; `known` and `unknown` count as [`ClassId::KNOWN`].
    pub fn classes(&self) -> &[ClassId] {
        &self.classes
    }
}
