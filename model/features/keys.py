"""The features that each key and type of a model brings. What is missing here is refused everywhere."""

from collections.abc import Callable, Iterator
from typing import Any

from queuecheck.model.distributions.base import Distribution
from queuecheck.model.distributions.custom import Custom
from queuecheck.model.features import Feature as F, Use
from queuecheck.model.spec.base import Spec, specs_in
from queuecheck.model.spec.validation_errors import Place

Rule = Callable[[Any, Any], list[F | str]]
"""From a key's value, which is not the default, and the spec that holds it, to the features that it brings."""


def _always(*features: F) -> Rule:
    return lambda *_: [*features]


def _by_choice(**features: F | None) -> Rule:
    def rule(choice: str, _: Spec) -> list[F | str]:
        feature = features.get(choice.replace("-", "_"), f"the choice {choice!r}")
        return [feature] if feature else []

    return rule


def _time(phase_type: F, general: F, *always: F) -> Rule:
    def rule(time: object, _: Spec) -> list[F | str]:
        if not isinstance(time, Distribution) or time.exponential_rate is not None:
            return [*always]
        if time.is_zero:
            return [*always, F.ZERO_TIMES]
        python = [F.PYTHON_TIMES] * isinstance(time, Custom)
        return [*always, phase_type if time.is_phase_type else general, *python]

    return rule


def _routing(*features: F) -> Rule:
    def rule(routing: Any, _: Spec) -> list[F | str]:
        if callable(routing):
            return [*features, F.PYTHON_ROUTING]
        return [*features, *[F.CLASS_SWITCHING] * any("/" in target for target in routing)]

    return rule


def _dispatch(rule: object, spec: Spec) -> list[F | str]:
    by_name = _by_choice(random=None, round_robin=F.ROUND_ROBIN, shortest_queue=F.SHORTEST_QUEUE)
    return by_name(rule, spec) if isinstance(rule, str) else []


def _batch(_: object, source: Any) -> list[F | str]:
    empty = any(0 in sizes for sizes in source.batch_tables)
    return [*[F.BATCH_ARRIVALS] * (source.largest_batch > 1), *[F.EMPTY_BATCHES] * empty]


def _outages(_: object, node: Any) -> list[F | str]:
    listed = node.servers if isinstance(node.servers, tuple) else ()
    breaks = node.global_failure or node.initially_down or any(each.failure for each in (node, *listed))
    return [F.OUTAGES, *[F.OUTAGES_AND_FAILURES] * bool(breaks)]


def _servers(servers: int | str | tuple[Spec, ...] | Spec, node: Any) -> list[F | str]:
    if isinstance(servers, Spec):
        return [*[F.SEVERAL_SERVERS] * (node.server_count > 1)]
    if isinstance(servers, tuple):
        different = any(server != servers[0] for server in servers)
        return [*[F.SEVERAL_SERVERS] * (len(servers) > 1), *[F.DIFFERENT_SERVERS] * different]
    return [F.SEVERAL_SERVERS if isinstance(servers, int) else F.UNLIMITED_SERVERS]


def _parameters(keys: str, *features: F) -> dict[str, Rule]:
    """A type whose keys only give its numbers. The features come with the type itself."""
    return {"": _always(*features), **dict.fromkeys(["dist", *keys.split()], _NONE)}


_NONE = _always()
_DOCUMENT = dict.fromkeys(["schema_address", "version", "name", "parameters", "kind", "sources", "nodes"], _NONE)
_SERVICE = _time(F.PHASE_TYPE_SERVICE, F.GENERAL_SERVICE)
_BREAKDOWNS = {
    "failure": _time(F.PHASE_TYPE_UP_TIMES, F.GENERAL_UP_TIMES, F.BREAKDOWNS),
    "repair": _time(F.PHASE_TYPE_REPAIRS, F.GENERAL_REPAIRS, F.BREAKDOWNS),
}
_DISPATCH: dict[str, Rule] = {"dispatch": _dispatch, "skip_down": lambda skips, _: [F.SKIP_DOWN] * skips}
_BY_CLASS = {
    **_DISPATCH,
    "routing": _routing(F.ROUTING),
    "lost_routing": _routing(F.LOST_ROUTING),
    "patience": _time(F.PHASE_TYPE_PATIENCE, F.GENERAL_PATIENCE, F.PATIENCE),
    "initial_jobs": _always(F.INITIAL_JOBS),
}
_REPAIR_ORDER = _by_choice(priority=F.PRIORITY_REPAIR, preemptive=F.PREEMPTIVE_REPAIR, shared=F.SHARED_REPAIR)
_STEPS = "every lengths starts period repeat"
_BUFFER = {"capacity": _always(F.CAPACITY), "admission": _by_choice(whole=F.WHOLE_ADMISSION)}

KEYS: dict[str, dict[str, Rule]] = {
    "Network": {**_DOCUMENT, "classes": _always(F.CLASSES), "crews": _NONE},
    "JobClass": {"priority": _NONE, "population": _always(F.CLOSED), "reference": _NONE},
    "Source": {
        **_DISPATCH,
        "": lambda source, _: [F.SILENT_SOURCES] * source.is_silent,
        "to": _NONE,
        "job_class": _NONE,
        "arrivals": _time(F.PHASE_TYPE_ARRIVALS, F.GENERAL_ARRIVALS),
        "batch": _batch,
    },
    "Node": {
        **_BREAKDOWNS,
        **_BUFFER,
        **_BY_CLASS,
        "service": lambda time, node: [F.ROUTERS] if node.role == "router" else _SERVICE(time, node),
        "servers": _servers,
        "fork": _routing(F.FORK_JOIN),
        "join": _always(F.FORK_JOIN),
        "crew": _always(F.CREWS),
        "migrate": _always(F.NO_MIGRATION),
        "shift_end": _by_choice(
            resume=F.SHIFT_END_RESUME, resample=F.SHIFT_END_RESAMPLE, restart=F.SHIFT_END_RESTART, lost=F.SHIFT_END_LOST
        ),
        "bulk": lambda bulk, _: [F.BULK] * (bulk.most != 1),
        "push_out": _always(F.PUSH_OUT),
        "initially_down": _always(F.INITIALLY_DOWN),
        "fails": _by_choice(busy=F.FAILS_WHEN_BUSY),
        "global_failure": _time(F.PHASE_TYPE_UP_TIMES, F.GENERAL_UP_TIMES, F.GLOBAL_BREAKDOWNS),
        "global_repair": _time(F.PHASE_TYPE_REPAIRS, F.GENERAL_REPAIRS, F.GLOBAL_BREAKDOWNS),
        "repairers": lambda count, node: [F.LIMITED_REPAIRERS] * (count < node.server_count),
        "repair_order": _REPAIR_ORDER,
        "outages": _outages,
        "interrupted": _by_choice(
            resample=F.INTERRUPTED_RESAMPLE,
            restart=F.INTERRUPTED_RESTART,
            lost=F.INTERRUPTED_LOST,
            finish=F.INTERRUPTED_FINISH,
        ),
        "preempted": _by_choice(resample=F.PREEMPTED_RESAMPLE, restart=F.PREEMPTED_RESTART, lost=F.PREEMPTED_LOST),
        "discipline": _by_choice(
            fcfs=None,
            lcfs=F.LCFS,
            random=F.RANDOM_ORDER,
            priority=F.PRIORITY,
            preemptive=F.PREEMPTIVE,
            processor_sharing=F.PROCESSOR_SHARING,
        ),
        "when_full": _by_choice(block_after=F.BLOCK_AFTER, block_before=F.BLOCK_BEFORE),
        "service_batch": _always(F.SERVICE_BATCH),
        "classes": _NONE,
    },
    "Server": {**_BREAKDOWNS, "speed": _always(F.SERVER_SPEEDS)},
    "ClassAtNode": {
        **_BY_CLASS,
        "service": _SERVICE,
        "capacity": _always(F.CLASS_CAPACITY),
        "pooled": _always(F.POOLED),
        "early_drop": lambda drop, _: [F.EARLY_DROP] * (drop.probability > 0),
    },
    "Outage": {**_parameters("start end servers"), "every": _always(F.REPEATING_OUTAGES)},
    "Crew": {"repairers": _NONE, "repair_order": _REPAIR_ORDER},
    "Bulk": _parameters("least most"),
    "ShortestOf": _parameters("shortest_of", F.SHORTEST_QUEUE),
    "Shifts": _parameters(f"counts {_STEPS}", F.SHIFTS),
    "RateTimetable": _parameters(f"rates {_STEPS}", F.RATE_TIMETABLE),
    "NoArrivals": _parameters("rate"),
    "Saturated": _parameters("", F.SATURATED),
    "Replayed": _parameters("times", F.REPLAYED_SERVICE),
    "Triangular": _parameters("low mode high"),
    "Normal": _parameters("location sd scv"),
    "Pareto": _parameters("shape minimum"),
    "EarlyDrop": _parameters("above probability"),
    "BatchByPhase": _parameters("by_phase", F.BATCH_BY_PHASE),
    "BatchByOperative": _parameters("by_operative", F.BATCH_BY_OPERATIVE),
    "Mmpp": _parameters("rates switching", F.MMPP),
    "Map": _parameters("arriving switching", F.MAP),
    "RateByJobs": _parameters("rate_by_jobs", F.RATE_BY_JOBS),
    "RateByOperative": _parameters("rate_by_operative", F.RATE_BY_OPERATIVE),
    "ScriptedArrivals": _parameters("times", F.SCRIPTED_ARRIVALS),
    "Exponential": _parameters("rate mean"),
    "Erlang": _parameters("phases mean"),
    "Hyperexponential": _parameters("probabilities rates means"),
    "TwoMoment": _parameters("mean scv sd"),
    "Gamma": _parameters("shape scv sd mean scale"),
    "PhaseType": _parameters("initial generator"),
    "Deterministic": _parameters("value mean rate"),
    "Uniform": _parameters("low high"),
    "Lognormal": _parameters("mean scv sd"),
    "Weibull": _parameters("shape scale mean"),
    "Empirical": _parameters("values probabilities"),
    "Custom": _parameters("source"),
    "SlottedQueue": {"": _always(F.SLOTTED), **_DOCUMENT},
    "SlottedSource": _parameters("to arrivals"),
    "SlottedNode": {**_BUFFER, "servers": _servers},
    "Bernoulli": _parameters("probability batch"),
    "OnOff": _parameters("lines mean_on mean_off"),
    "BatchMarkov": _parameters("transitions"),
}
"""By type, the rule for each key; under "" is the rule for the type itself."""


def uses_in(model: Spec) -> Iterator[Use]:
    for place, spec in specs_in(model):
        yield from _uses_of_spec(spec, place)


def _uses_of_spec(spec: Spec, place: Place) -> Iterator[Use]:
    rules = next((KEYS[kind.__name__] for kind in type(spec).__mro__ if kind.__name__ in KEYS), None)
    if rules is None:
        yield Use(f"the type {type(spec).__name__}", place)
        return
    yield from (Use(feature, place or ("kind",)) for feature in rules.get("", _NONE)(spec, spec))
    for name, field in type(spec).model_fields.items():
        value, key = getattr(spec, name), field.alias or name
        if value is not field.default and value != field.default:
            features = rules[name](value, spec) if name in rules else [f"the key {key}"]
            yield from (Use(feature, (*place, key)) for feature in features)
