"""Packing a district's topology into the heat network FMU."""

import math
import zipfile
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from pathlib import Path
from xml.etree.ElementTree import fromstring

from cosim_fmus import archive, catalogue, description

# heat_network/topology.h holds the same limits.
MAX_ITEMS = 100_000
MAX_LOOPS = 1000


@dataclass(frozen=True)
class Pipe:
    """A supply pipe and its equal return pipe."""

    start: int
    end: int
    length_m: float
    inner_diameter_m: float
    wall_m: float
    resistance_mk_w: float


@dataclass(frozen=True)
class Topology:
    nodes: int  # numbered from 0
    pipes: tuple[Pipe, ...]
    consumers: tuple[int, ...]  # the node of each port
    sources: tuple[int, ...]  # the first is the main source, with the pump


def pack_network(topology: Topology, target: Path) -> Path:
    """Write the FMU file `target` for this topology; ValueError if that is no valid network."""
    if problems := list(_problems(topology)):
        raise ValueError("the heat network is not valid: " + "; ".join(problems[:20]))
    with zipfile.ZipFile(catalogue.fmu_path("heat_network")) as shipped:
        files = {name: shipped.read(name) for name in shipped.namelist()}
    ports, sources = len(topology.consumers), len(topology.sources)
    model = catalogue.declared("heat_network").resized(port=ports, source=sources - 1)
    guid = fromstring(files[archive.DESCRIPTION]).attrib["guid"]
    numbers: list[float] = [topology.nodes, len(topology.pipes), ports, sources]
    numbers += [number for pipe in topology.pipes for number in astuple(pipe)]
    numbers += [*topology.consumers, *topology.sources]
    files[archive.DESCRIPTION] = description.model_description(model, guid)
    files[archive.RESOURCE] = archive.encode_resource(numbers)
    return archive.write(files, Path(target))


def _problems(topology: Topology) -> Iterator[str]:
    pipes, nodes = topology.pipes, range(topology.nodes)
    if max(len(nodes), len(pipes), len(topology.consumers), len(topology.sources)) > MAX_ITEMS:
        yield f"it may have at most {MAX_ITEMS} each of nodes, pipes, consumers and sources"
        return
    if (loops := len(pipes) - len(nodes) + 1) > MAX_LOOPS:
        yield f"it has {loops} loops, and at most {MAX_LOOPS} are allowed"
    if not topology.sources or not topology.consumers:
        yield "it needs a source and a consumer"
    for index, pipe in enumerate(pipes):
        if pipe.start == pipe.end:
            yield f"pipe {index} joins node {pipe.start} to itself"
        for name in ("length_m", "inner_diameter_m", "resistance_mk_w"):
            if not 0 < getattr(pipe, name) < math.inf:
                yield f"pipe {index}: {name} must be above 0, not {getattr(pipe, name)}"
        if not 0 <= pipe.wall_m < math.inf:
            yield f"pipe {index}: wall_m must be 0 or more, not {pipe.wall_m}"
    named = {*topology.consumers, *topology.sources, *(n for p in pipes for n in (p.start, p.end))}
    if unknown := named.difference(nodes):
        yield f"nodes {sorted(unknown)[:10]} are outside 0 to {topology.nodes - 1}"
    elif topology.sources and (cut_off := set(nodes) - _reached(topology)):
        yield f"no pipe leads from the main source to nodes {sorted(cut_off)[:10]}"


def _reached(topology: Topology) -> set[int]:
    neighbours: list[list[int]] = [[] for _ in range(topology.nodes)]
    for pipe in topology.pipes:
        neighbours[pipe.start].append(pipe.end)
        neighbours[pipe.end].append(pipe.start)
    reached, waiting = {topology.sources[0]}, [topology.sources[0]]
    while waiting:
        found = set(neighbours[waiting.pop()]) - reached
        reached |= found
        waiting += found
    return reached
