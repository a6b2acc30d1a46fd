//! The mistakes that can be planted.

macro_rules! faults {
    ($($fault:ident $name:literal $check:literal,)*) => {
        #[derive(Clone, Copy, PartialEq)]
        pub enum Fault { $($fault,)* }

        /// Each with its name, and the check of `tracer audit` that it must fail.
        pub const ALL: &[(Fault, &str, &str)] = &[$((Fault::$fault, $name, $check),)*];
    };
}

faults! {
    NoWaiting "no-waiting" "waits-for-foreground",
    SharesGroup "shares-group" "own-group",
    DiesOfCtrlC "dies-of-ctrl-c" "survives-keys",
    GroupsInScripts "groups-in-scripts" "script-makes-no-groups",
    OnlyShellSetsGroup "only-shell-sets-group" "job-group",
    OnlyChildSetsGroup "only-child-sets-group" "pipeline-group",
    ReapsEarly "reaps-early" "pipeline-group",
    OnlyShellGivesTerminal "only-shell-gives-terminal" "foreground-has-terminal",
    BackgroundGetsTerminal "background-gets-terminal" "background-lacks-terminal",
    LeavesQuitIgnored "leaves-quit-ignored" "child-signals",
    LeavesChildBlocked "leaves-child-blocked" "child-signals",
    NoGroups "no-groups" "keys-reach-job",
    MissesStops "misses-stops" "takes-terminal-back",
    ForgetsModes "forgets-modes" "restores-modes",
    LeavesZombies "leaves-zombies" "reaps-jobs",
    ContinuesFirst "continues-first" "fg",
    ContinuesLeaderOnly "continues-leader-only" "bg",
    BackgroundReadsNull "background-reads-null" "background-read",
}
