//! Times, as XR writes them.

/// The line above each answer on a terminal.
pub fn now() -> String {
    jiff::Timestamp::now().strftime("%a %b %e %H:%M:%S%.3f UTC").to_string()
}

/// `04:43:54`, `2d14h`, `7w2d` or `1y03w`.
pub fn age(seconds: u64) -> String {
    let (minutes, hours, days) = (seconds / 60, seconds / 3600, seconds / 86_400);
    match days {
        0 => format!("{hours:02}:{:02}:{:02}", minutes % 60, seconds % 60),
        1..7 => format!("{days}d{:02}h", hours % 24),
        7..365 => format!("{}w{}d", days / 7, days % 7),
        _ => format!("{}y{:02}w", days / 365, days % 365 / 7),
    }
}
