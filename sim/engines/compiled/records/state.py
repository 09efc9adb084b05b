"""The records that hold a model and the state of its run. Fields used by nearly every event come first.

Times are in ticks, counted from `Net.origin`, unless they are said to count from the start.
"""

from __future__ import annotations

from queuecheck.sim.engines.compiled.records.buffers import Buffers
from queuecheck.sim.engines.compiled.records.memory import Own, Row, Struct
from queuecheck.sim.engines.compiled.records.randomness import GeneratorState, Option, Phase, Sampler, Stock


class Moment(Struct):
    """A reading of the clock that stays good when the origin moves."""

    ticks: float
    origin: float


class Integral(Struct):
    """The integral of a level over the segment so far is `total + level * now`."""

    level: float
    total: float


class Timer(Struct):
    """Something that can be due. Slots are numbered in the order of simultaneous events."""

    due: float
    kind: int
    slot: int
    leaf: int
    node: Node
    job: Job
    """The timers of a fast queue stand for its servers. This and the next two fields are theirs."""
    next_idle: Timer
    held_for: StationClass
    source: Source
    server: Server
    rate: float
    """At which it counts down."""
    left: float
    """As of the last change of rate."""


class Job(Struct):
    """A job, a task, a bulk of jobs, or the repair of a server."""

    next: Job
    station_class: StationClass
    arrived: Own[Moment]
    entered: Own[Moment]
    started: bool
    """Whether it has been served in this visit."""
    number: int

    ticket: int
    """Its turn in the order of arrival at the node."""
    work: float
    """What was left to do when it was last out of service."""
    finish: float
    """Its key in a heap: when, or at what `Progress`, it completes; before it is served, when it gives up."""
    child: Job
    sibling: Job
    above: Job
    timer: Timer
    """The server of a fast queue that it holds while it is blocked."""
    blocked_on: StationClass

    entry: EntryClass
    served: float
    """Up to `resumed`. For a sharing job, less the `Progress.active_time` at which it joined in."""
    resumed: Own[Moment]
    timed: bool
    """Whether the time since `resumed` adds to that."""
    waited: float
    batch: int
    """Once it is lost: the number of the first job of its batch, or -1 if a node has admitted it."""
    gave_up: bool
    """Once it is lost: whether its patience ended."""
    row: int
    """Its last one in the trace."""

    line: Line
    previous: Job
    order: int
    """Its key in the line: the ticket, but for random order, blocked jobs and repairs."""
    needed: float
    server: Server
    running: bool
    impatient: bool
    present: bool
    """Whether it is at a node. Kept only for the trace."""

    left: Job
    right: Job
    parent: Job
    older: Job
    """This and the next chain the jobs of a station class that can be pushed out."""
    newer: Job
    router: StationClass
    """The first that it passes on the way to its destination."""
    way: int
    """The choices of those routers, as the digits of a number."""
    group: Job
    """Its bulk; for a task that is yet to be sent, the job at the fork."""
    members: Job
    """Of a bulk, the first."""
    whole: Job
    """Of a task, what goes on from the join."""
    tasks: int
    """Those that a job at a fork has yet to send, or that one at a join awaits."""
    chosen: Job
    """The next of the jobs that are about to take a server."""


class Line(Struct):
    """Jobs by their `order`."""

    first: Job
    last: Job
    length: int
    lower: Line
    """In a fast queue, the line of the next priority."""
    indexed: bool
    """Whether a search tree from `root` finds a job's place, because the line may be long."""
    root: Job


class Progress(Struct):
    """Jobs that advance alike. One count of the `work` done on each serves all, so a change of pace touches no job."""

    jobs: Job
    """A heap."""
    pace: float
    work: float
    """Since the heap was last empty, up to the time `since`."""
    since: float
    due: float
    active_time: float
    """For how long the pace has been positive, up to the time `since`."""


class Turn(Struct):
    next: int


class Route(Struct):
    branches: bool
    """Whether there is a choice. If not, every job goes to `only`."""
    only: StationClass
    by_state: bool
    """Whether more than the probabilities decides."""
    options: Row[Own[Option]]
    """With the probability as the `value`."""
    targets: Row[StationClass]
    """One for each option; none stands for the exit."""
    generator: Own[GeneratorState]
    rule: int
    skip_down: bool
    among: int
    turn: Turn


class Task(Struct):
    to: StationClass
    count: int


class EntryClass(Struct):
    """The jobs that entered the network in one class."""

    jobs: Own[Integral]
    sums: Row[float]
    reference: Node
    index: int
    last_cut: int
    """One more than the last `Job.batch` that lost a job on arrival."""


class StationClass(Struct):
    path: int
    guarded: bool
    """Whether a job that is offered may not simply enter."""
    jobs: int
    node: Node
    queue: Own[Integral]
    served: Own[Integral]
    routed: int
    """This and the next three count the commonest events, beside `sums` but without the step through a link."""
    completed: int
    exited: int
    renewals: int
    sums: Row[float]
    line: Line
    """In a fast queue, that of its priority."""
    rank: int
    capacity: int
    intricate: bool
    """Whether more than the capacities decides what becomes of a job that is offered."""
    index: int
    speed: float
    """The work done on its jobs per unit time. Not kept on a fast path."""
    service: Own[Stock]
    route: Own[Route]

    busy: Own[Integral]
    blocked_servers: Own[Integral]
    waiting: Own[Line]
    """The jobs that have never had a server, in order of arrival."""
    interrupted: Own[Line]
    """Those that have lost theirs."""
    in_service: Own[Line]
    """Those that have an operative server or a share, even if they are blocked before service."""
    running: int
    """How many of these are being served, and how many jobs that makes, with the members of bulks."""
    serving: int
    cursor: Job
    shuffled: Own[Line]
    """Under random order, the waiting jobs once the node has settled."""
    last_key: float
    replayed: Row[float]
    offers: int

    drop_above: int
    drop_probability: float
    drop_generator: Own[GeneratorState]
    patience: Own[Sampler]
    priority: float
    newest: Job
    lost_route: Own[Route]
    reroutes: bool
    tasks: Row[Own[Task]]
    join: StationClass

    blocked: Own[Line]
    """Finished jobs at other nodes that wait for room here."""
    held_servers: int
    """Operative servers that finished jobs hold on this class's account."""
    feeders: Row[StationClass]
    """The station classes that are blocked before service while this one is `full`."""
    full: bool
    blockers: int
    """How many full station classes block this one before service."""
    blocked_before: bool
    """Whether it was so when services last started and stopped."""

    shared: bool
    """Whether it is pooled or under processor sharing."""
    sharing: bool
    """Whether its jobs have a share now."""
    progress: Own[Progress]


class Server(Struct):
    """Unlimited servers are one record, which is never taken."""

    node: Node
    speed: float
    index: int
    place: int
    """Its position in `Node.by_speed`."""
    job: Job
    free: bool
    """Available, and without a job of its own."""
    finished: int
    """The blocked jobs that hold it."""
    held_for: StationClass
    counted_as_held: bool
    starting: bool
    """Whether it is on the node's list of servers whose job may start."""
    next_starting: Server
    in_use: bool
    """Whether jobs share it."""
    serving: bool
    """Kept only where it decides whether the up time runs."""

    up: bool
    """Neither broken nor in an outage."""
    on_duty: bool
    working: bool
    """On duty, or in overtime."""
    operative: bool
    """Up and working."""
    in_overtime: bool
    """Operative, but off duty."""
    broken: bool
    outages: int
    """How many cover it."""
    failure_due: bool
    expiring: bool
    """Whether it goes down, or off duty, as soon as it stops serving its job."""
    up_timer: Own[Timer]
    repair_timer: Own[Timer]
    failure: Own[Sampler]
    repair: Own[Sampler]
    repair_job: Job
    """Its place in the lines of a crew. The ticket is its turn among the crew's servers."""


class Crew(Struct):
    repairers: int
    repair_order: int
    breakdowns: int
    waiting: Own[Line]
    working: Own[Line]
    timed: Server
    """The remaining fields are for shared effort, when only the first repair to end has its timer running."""
    pace: float
    work: float
    since: Own[Moment]


class Outage(Struct):
    """The start or the end of an outage."""

    time: float
    """From the start of the run."""
    every: float
    servers: Row[Server]


class Script(Struct):
    timer: Own[Timer]
    done: int
    once: Row[Own[Outage]]
    repeating: Row[Own[Outage]]


class Timetable(Struct):
    timer: Own[Timer]
    step: int
    began: float
    """The present cycle, from the start of the run."""
    ends: Row[float]
    values: Row[float]


class Node(Struct):
    jobs: int
    idle: Timer
    """In a fast queue, the first of a list."""
    line: Line
    """In a fast queue, that of the best priority."""
    speed: float
    """That of the fastest server."""
    capacity: int
    preemptive: bool
    fails_when_busy: bool
    awaited: int
    """The blocked jobs that wait for room here."""
    has_feeders: bool
    timers: Row[Own[Timer]]
    """For completions: one for each server of a fast queue, and else one."""
    classes: Row[Own[StationClass]]
    servers: Row[Own[Server]]
    """None in a fast queue with several, since those never fail."""
    progress: Own[Progress]
    """Of fast sharing."""
    sharers: float
    """How many jobs fast sharing can serve at full speed."""

    path: int
    index: int
    blocks: bool
    """Whether a routed job waits for room, rather than being lost."""
    whole_batches: bool
    push_out: bool
    is_feeder: bool
    """Whether another node can block it before service."""
    is_router: bool
    is_join: bool
    sums: Row[float]
    operative: Own[Integral]
    working: Own[Integral]
    in_overtime: int

    touched: bool
    """Whether it is on the list of nodes that must settle."""
    next_touched: Node
    vacated: bool
    """Whether it is on the list of nodes that may have room for a blocked job."""
    next_vacated: Node
    watchers: Row[Source]
    """The sources whose rate depends on its state."""
    saturated: StationClass
    saturated_entry: EntryClass

    unlimited: bool
    matches_speeds: bool
    migrate: bool
    processor_sharing: bool
    has_pools: bool
    order: int
    order_generator: Own[GeneratorState]
    least: int
    most: int
    """0 unless service is in bulk."""
    by_speed: Row[Server]
    free_servers: Row[int]
    """A tournament tree over `by_speed`, in which the key of a free server is its place. So are the next two."""
    unused_servers: Row[int]
    used_servers: Row[int]
    """Here the key is less the place, which makes the slowest the winner."""
    free: int
    in_use: int
    shared_speed: float
    shared_serving: bool
    starting: Server
    last_starting: Server
    restarts: bool
    """Whether any job may have ceased to be blocked before service."""
    running: Job
    """A heap of the jobs that are being served by a server of their own."""
    finishing: Job
    """The job whose completion is in the calendar."""
    impatient: Job
    """A heap."""
    patience_timer: Own[Timer]
    batch_sizes: Row[Own[Option]]
    batch_generator: Own[GeneratorState]
    interrupted: int
    preempted: int
    shift_end: int

    switched: bool
    """Whether servers have broken or been repaired since the crew and the global clocks last heard."""
    broken: int
    crew: Crew
    global_up_timer: Own[Timer]
    global_repair_timer: Own[Timer]
    global_failure: Own[Sampler]
    global_repair: Own[Sampler]
    outage_starts: Own[Script]
    outage_ends: Own[Script]
    shifts: Own[Timetable]


class Source(Struct):
    timer: Own[Timer]
    entry: EntryClass
    interarrival: Own[Stock]
    """Of a renewal source. The others use its generator alone."""
    route: Own[Route]
    batches: Row[Row[Own[Option]]]
    """One table of sizes, or one for each phase or count of operative servers."""
    batch_generator: Own[GeneratorState]
    batch_by_phase: bool
    phase: int
    phases: Row[Own[Phase]]
    """Of a modulated source. A move of size 0 brings no batch; in slotted time the size is that of the batch."""
    first_phase: Row[Own[Option]]
    rates: Row[float]
    rate_by_operative: bool
    timetable: Own[Timetable]
    times: Row[float]
    """From the start of the run."""
    done: int


class Start(Struct):
    """Jobs that are there at time 0."""

    station_class: StationClass
    entry: EntryClass
    count: int


class Net(Struct):
    now: float
    origin: float
    """A whole number of epochs. It moves on so that `now` stays small enough to count every tick."""
    watch: float
    """Up to this time no sample, end of a segment or new epoch is due."""
    events: int
    pause_at: int
    """The count of events at which to return to Python. A kernel that runs short of room sets it to 0."""
    offered: int
    """The jobs from outside, and the cycles of closed ones."""
    numbered: int
    unsettled: bool
    following: bool
    """Whether jobs keep the time that they were served."""
    calendar: Row[int]
    slots: Row[Timer]
    slot_bits: int
    epoch: float
    spare_jobs: Job
    spare: int
    """How many of the `room` job records are on that list."""
    reserve: int
    """The most of them that one event can take."""
    room: int
    tickets: int
    """How many have been handed out."""
    scratch: Job
    """Takes the writes that stand in for a jump."""
    touched: Node
    """The first of a list, as is the next."""
    vacated: Node
    no_job: Job
    """This and the next six link to nothing."""
    no_class: StationClass
    no_node: Node
    no_server: Server
    no_timer: Timer
    no_line: Line
    no_outage: Outage
    output: Own[Buffers]

    lost: Own[Line]
    """Jobs that are about to follow a `lost_routing`."""
    per_unit: float
    """The ticks in a unit of time."""
    new_jobs: Row[Own[Job]]
    """Records that Python has added since the last call."""
    begun: bool
    populated: bool
    disordered: bool
    """Whether Python has changed the time of a timer."""
    slot_servers: int
    """0 unless time is slotted."""
    nodes: Row[Own[Node]]
    station_classes: Row[Own[StationClass]]
    sources: Row[Own[Source]]
    entry_classes: Row[Own[EntryClass]]
    follows_jobs: bool
    starts: Row[Own[Start]]
    live_sources: int
    """The scripted ones that are not spent."""
    ends: Row[float]
    last_segment: int
    """How many of them are in use."""
    by_arrivals: bool
    segments: int
    """How many of the ends have been reached."""
    stuck: bool
    """Whether the end cannot be reached, because nothing is left to happen."""
