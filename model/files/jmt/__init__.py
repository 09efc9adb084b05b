"""Files of Java Modelling Tools: JSIM's `.jsimg` and `.jsimw`, and JMVA's `.jmva`."""

from queuecheck.model.errors import ModelError
from queuecheck.model.files.draft import Draft
from queuecheck.model.files.jmt.elements import parse
from queuecheck.model.files.jmt.jmva import JmvaReader
from queuecheck.model.files.jmt.jsim import JsimReader


def read_jmt(data: bytes, origin: str, encoding: str | None = None) -> Draft:
    root = parse(data, origin, encoding)
    if root.tag == "model" and root.find("parameters/stations") is not None:
        return JmvaReader(root).draft
    if (sim := root if root.tag == "sim" else root.find("sim")) is not None and sim.find("node") is not None:
        return JsimReader(sim, root.find("results"), root.find(".//parametric")).draft
    raise ModelError(
        f"this XML, with the root <{root.tag}>, is not a model of JMT; give a .jsimg, .jsimw or .jmva file"
    )
