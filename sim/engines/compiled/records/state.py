"""The records that hold a model and the state of its run. Fields used by nearly every event come first."""

from __future__ import annotations

from queuecheck.sim.engines.compiled.records.buffers import Buffers
from queuecheck.sim.engines.compiled.records.memory import Bits, Own, Row, Struct


class GeneratorState(Struct):
    """The state of one stream of random numbers."""

    a: Bits
    b: Bits
    c: Bits
    d: Bits


class Option(Struct):
    """One outcome of a random choice. Each kind of choice fills the fields that it needs."""

    below: float
    """The probability of this option and those before it."""
    station_class: StationClass
    size: int
    phase: int
    time: float


class Choice(Struct):
    options: Row[Own[Option]]
    generator: Own[GeneratorState]


class Phase(Struct):
    rate: float
    moves: Row[Own[Option]]


class Sampler(Struct):
    """A random time."""

    upcoming: float
    """Drawn one turn ahead, so that an event need not wait for it."""
    family: int
    scale: float
    generator: Own[GeneratorState]
    shape: float
    shift: float
    options: Row[Own[Option]]
    phases: Row[Own[Phase]]


class Entry(Struct):
    """A place in a tournament tree: the least key below it, and the leaf that has it."""

    key: int
    leaf: int


class Timer(Struct):
    """A slot of the calendar that counts down at a rate which can change."""

    slot: int
    rate: float
    left: float
    """As of the last change of rate."""


class Job(Struct):
    next: Job
    previous: Job
    station_class: StationClass
    arrived: float
    entered: float
    ticket: int
    """Its turn in the order of arrival at the node, or of blocking once it is blocked."""
    number: int
    needed: float
    work: float
    """What was left to do when it was last out of service."""
    finish: float
    """In service: the time, or for a sharing job the `StationClass.progress`, at which it completes."""
    server: Server
    child: Job
    sibling: Job
    above: Job
    started: float
    served: float
    """While it is in service, less the reading of the clock (or of `StationClass.shared_time`) when that began."""


class Line(Struct):
    first: Job
    last: Job
    length: int


class Levels(Struct):
    """What holds for a class at a node since it last settled."""

    since: float
    jobs: float
    queue: float
    busy: float
    blocked: float
    speed: float


class StationClass(Struct):
    """One class at one node."""

    fast: bool
    """Whether the fast path serves it."""
    guarded: bool
    """Whether a capacity or early drop can turn a job away."""
    jobs: int
    waiting: Own[Line]
    sums: Row[float]
    levels: Own[Levels]
    branches: bool
    """Whether `routing` has several options. If not, every job goes to `next_stop`."""
    next_stop: StationClass
    server_speed: float
    """On the fast path; 0 while it is down."""
    work: Own[Timer]
    """On the fast path, that of the first job."""
    service: Own[Sampler]
    routing: Own[Choice]
    node: Node
    index: int
    network_key: int
    """The key of a response time through the network."""

    rank: int
    in_service: Own[Line]
    """The jobs that have a server or a share, even if blocked before service. Like `waiting`, in order of arrival."""
    cursor: Job
    passed_over: bool
    """Whether a job lost its server before it was ever served, so that later jobs may have started first."""
    capacity: int
    drop_above: int
    drop_probability: float
    drop_generator: Own[GeneratorState]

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
    """Whether it was blocked before service when the servers were last given out."""

    shared: bool
    """Whether it is pooled or under processor sharing. The remaining fields are for such a class."""
    sharing: bool
    """Whether its jobs in service have a share now."""
    sharers: Job
    """A heap of its jobs in service."""
    pace: float
    """The speed of each of them."""
    progress: float
    """The work done on each since the heap was last empty, up to the time `paced`."""
    paced: float
    shared_time: float
    """For how long the pace has been positive, up to the time `paced`."""
    due: float


class Server(Struct):
    """Unlimited servers are one record, which is never taken."""

    node: Node
    up: bool
    speed: float
    up_timer: Own[Timer]
    repair_timer: Own[Timer]
    failure: Own[Sampler]
    repair: Own[Sampler]
    index: int
    place: int
    """Its position in `Node.by_speed`."""
    free: bool
    """Available, and without a job."""
    job: Job
    in_use: bool
    """Whether jobs share it."""
    finished: int
    """The blocked jobs that hold it."""
    held_for: StationClass
    counted_as_held: bool
    needs_crew: bool
    has_repairer: bool


class Outage(Struct):
    """The start or the end of a scripted outage."""

    time: float
    servers: Row[Server]


class Script(Struct):
    slot: int
    done: int
    outages: Row[Own[Outage]]


class Node(Struct):
    fast: bool
    jobs: int
    """Not kept on the fast path, where the one station class has the capacity."""
    operative: int
    slot: int
    """That of its next completion."""
    classes: Row[Own[StationClass]]
    servers: Row[Own[Server]]
    blocks: bool
    """Whether a routed job waits for room, rather than being lost."""
    capacity: int
    whole_batches: bool
    sums: Row[float]
    operative_since: float
    index: int

    touched: bool
    """Whether it is on the list of nodes that must give out their servers."""
    next_touched: Node
    vacated: bool
    """Whether it is on the list of nodes that may have room for a blocked job."""
    next_vacated: Node
    watchers: Row[Source]
    """The sources whose rate depends on its state."""

    unlimited: bool
    same_speeds: bool
    preemptive: bool
    processor_sharing: bool
    has_pools: bool
    by_speed: Row[Server]
    free_servers: Row[Own[Entry]]
    """A tournament tree over the servers: the key of a free one is its place."""
    free: int
    in_use: int
    slowest_in_use: Server
    running: Job
    """A heap of the jobs that are being served."""
    finishing: Job
    """The job whose completion is in the calendar."""
    service_batch: Own[Choice]
    interrupted: int
    preempted: int

    fails_when_busy: bool
    repairers: int
    """0 if they are unlimited."""
    repair_order: int
    breakdowns: int
    needing_crew: int
    repairing: int
    repair_queue: Row[Own[Entry]]
    """A tournament tree over the servers: the key of one that waits for a repairer is its turn."""
    global_up_timer: Own[Timer]
    global_repair_timer: Own[Timer]
    global_failure: Own[Sampler]
    global_repair: Own[Sampler]
    outage_starts: Own[Script]
    outage_ends: Own[Script]


class Source(Struct):
    timer: Own[Timer]
    interarrival: Own[Sampler]
    """Of a renewal source. The others use its generator alone."""
    to: Own[Choice]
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
    times: Row[float]
    done: int


class Event(Struct):
    """The meaning of a slot of the calendar. Slots are numbered in the order of simultaneous events."""

    kind: int
    station_class: StationClass
    node: Node
    server: Server
    source: Source


class Net(Struct):
    now: float
    events: int
    pause_at: int
    """The count of events at which to return to Python. A kernel that runs short of room sets it to 0."""
    offered: int
    tickets: int
    """How many have been handed out."""
    calendar: Row[Own[Entry]]
    slots: Row[Own[Event]]
    touched: Node
    """The first of a list, as are the next two."""
    vacated: Node
    spare_jobs: Job
    spare: int
    """How many of the `room` job records are on that list. The others are the jobs in the network."""
    room: int
    largest_batch: int
    no_job: Job
    """This and the next three link to nothing."""
    no_class: StationClass
    no_node: Node
    no_server: Server
    output: Own[Buffers]

    new_jobs: Row[Own[Job]]
    """Records that Python has added since the last call."""
    begun: bool
    slot_servers: int
    """0 unless time is slotted."""
    nodes: Row[Own[Node]]
    station_classes: Row[Own[StationClass]]
    sources: Row[Own[Source]]
    samplers: Row[Sampler]
    live_sources: int
    """Those that are not scripted and spent."""
    ends: Row[float]
    by_arrivals: bool
    segments: int
    """How many of the ends have been reached."""
    stuck: bool
    """Whether the end cannot be reached, because nothing is left to happen."""
