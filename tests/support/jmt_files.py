"""Small files in JMT's formats, written for the tests."""

from xml.sax.saxutils import escape, quoteattr


def value(kind, text, name="x"):
    return f'<subParameter classPath="java.lang.{kind}" name="{name}"><value>{escape(str(text))}</value></subParameter>'


def holder(kind, *inner, array=False, name="x"):
    flag = ' array="true"' * array
    return f'<subParameter{flag} classPath="jmt.engine.{kind}" name="{name}">{"".join(inner)}</subParameter>'


def by_class(kind, entries):
    return holder(kind, *(f"<refClass>{escape(name)}</refClass>{entry}" for name, entry in entries.items()), array=True)


def time(distribution, *numbers, strategy="ServiceTimeStrategy"):
    given = holder(f"{distribution}Par", *(value("Double", number) for number in numbers))
    return holder(strategy, holder(distribution), given)


def chances(**shares):
    entries = (holder("EmpiricalEntry", value("String", to), value("Double", p)) for to, p in shares.items())
    return holder("EmpiricalStrategy", holder("EmpiricalEntry", *entries, array=True))


def section(kind, *parameters):
    tops = (
        p.replace("<subParameter", "<parameter", 1).removesuffix("</subParameter>") + "</parameter>" for p in parameters
    )
    return f'<section className="{kind}">{"".join(tops)}</section>'


class Jsim:
    """`classes` holds the attributes of each class by its name."""

    def __init__(self, **classes):
        self.classes, self.parts, self.after = classes, [], ""

    def each(self, kind, entry):
        return by_class(kind, entry if isinstance(entry, dict) else dict.fromkeys(self.classes, entry))

    def node(self, name, sections, to=(), routing=None):
        if to and "Fork" not in sections:
            sections += section("Router", self.each("RoutingStrategy", routing or holder("RandomStrategy")))
        self.parts.append(f"<node name={quoteattr(name)}>{sections}</node>")
        self.parts += [f"<connection source={quoteattr(name)} target={quoteattr(target)}/>" for target in to]
        return self

    def source(self, name, arrivals, *to, routing=None):
        return self.node(name, section("RandomSource", self.each("ServiceStrategy", arrivals)), to, routing)

    def sink(self, name="out"):
        return self.node(name, section("JobSink"))

    def queue(self, name, service, *to, routing=None, servers=1, size=-1, rule="drop", put="TailStrategy", more=()):
        line = [value("Integer", size), self.each("String", value("String", rule)), holder("FCFSstrategy")]
        line += [self.each("QueuePutStrategy", holder(put)), *more]
        serving = [self.each("ServiceStrategy", service)]
        serving = section("Server", value("Integer", servers), *serving) if servers else section("Delay", *serving)
        return self.node(name, section("Queue", *line) + serving, to, routing)

    def text(self, encoding="UTF-8"):
        classes = "".join(
            f"<userClass name={quoteattr(name)} "
            + " ".join(f'{k}="{v}"' for k, v in {"type": "open", **own}.items())
            + "/>"
            for name, own in self.classes.items()
        )
        body = "\n".join(self.parts)
        declaration = f'<?xml version="1.0" encoding="{encoding}"?>'
        return f"{declaration}\n<archive>\n<sim>{classes}\n{body}</sim>{self.after}</archive>\n"

    def save(self, folder, name="model.jsimg"):
        (folder / name).write_text(self.text(), encoding="utf-8")
        return folder / name


def mm1(name="desk", **queue):
    return (
        Jsim(c={})
        .source("in", time("Exponential", 0.5), name)
        .queue(name, time("Exponential", 1), "out", **queue)
        .sink()
    )


def jmva(classes, stations, rest=""):
    """`stations` holds (tag, name, {class: (time, visits)})."""

    def station(tag, name, needs):
        times = "".join(f'<servicetime customerclass="{c}">{need[0]}</servicetime>' for c, need in needs.items())
        visits = "".join(f'<visit customerclass="{c}">{need[1]}</visit>' for c, need in needs.items())
        return f'<{tag} name="{name}"><servicetimes>{times}</servicetimes><visits>{visits}</visits></{tag}>'

    listed = "".join(station(*each) for each in stations)
    return f"<model><parameters><classes>{classes}</classes><stations>{listed}</stations></parameters>{rest}</model>"
