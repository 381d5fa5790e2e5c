//! Getting the processor ahead of the speakers and the FIB agent, which a table load keeps busy.

use oper::bfd::Priority;

/// The lowest of the real-time priorities, which is above all ordinary work.
const REAL_TIME: libc::sched_param = libc::sched_param { sched_priority: 1 };
const NICENESS: libc::c_int = -20;

/// Takes the best that is allowed, for this thread and those that it starts.
#[allow(unsafe_code)]
pub fn raise() -> Priority {
    // SAFETY: the call only reads the parameters, which outlive it.
    if unsafe { libc::sched_setscheduler(0, libc::SCHED_RR, &REAL_TIME) } == 0 {
        return Priority::RealTime;
    }
    // SAFETY: the call takes only numbers.
    if unsafe { libc::setpriority(libc::PRIO_PROCESS, 0, NICENESS) } == 0 {
        return Priority::Raised;
    }
    tracing::warn!(
        "%L2-BFD-4-PRIORITY : Without CAP_SYS_NICE, a busy host may make fast sessions flap"
    );
    Priority::Normal
}
