"""Packing a district's topology into the heat network FMU."""

import math
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import fromstring

from cosim_fmus import archive, catalogue, description

# heat_network/topology.h holds the same limit.
MAX_ITEMS = 100_000


@dataclass(frozen=True)
class Pipe:
    """A supply pipe and its equal return pipe."""

    start: int
    end: int
    length_m: float
    inner_diameter_m: float
    wall_m: float
    resistance_mk_w: float  # of one pipe, from its water to the outside of its insulation
    outer_diameter_m: float = 0.0  # of the casing; 0 if it is not known
    depth_m: float | None = None  # of the axis; None for the network's soil_depth_m
    twin: bool = False  # supply and return share one casing
    spacing_m: float = 0.0  # between the axes of supply and return; 0 if it is not known
    roughness_mm: float | None = None  # None for the network's roughness_mm


@dataclass(frozen=True)
class Topology:
    nodes: int  # numbered from 0
    pipes: tuple[Pipe, ...]
    consumers: tuple[int, ...]  # the node of each port
    sources: tuple[int, ...]  # the first is the main source, with the pump
    heights_m: tuple[float, ...] = ()  # of each node; none if the network is flat
    names: tuple[str, ...] = ()  # of each node, for the results; none if they have only numbers


def pack_network(topology: Topology, target: Path) -> Path:
    """Write the FMU file `target` for this topology; ValueError if that is no valid network."""
    if problems := list(_problems(topology)):
        raise ValueError("the heat network is not valid: " + "; ".join(problems[:20]))
    with zipfile.ZipFile(catalogue.fmu_path("heat_network")) as shipped:
        files = {name: shipped.read(name) for name in shipped.namelist()}
    ports, sources = len(topology.consumers), len(topology.sources)
    model = catalogue.declared("heat_network").resized(port=ports, source=sources - 1)
    guid = fromstring(files[archive.DESCRIPTION]).attrib["guid"]
    files[archive.DESCRIPTION] = description.model_description(model, guid)
    files[archive.RESOURCE] = archive.encode_resource(_resource(topology))
    return archive.write(files, Path(target))


def _resource(topology: Topology) -> list[float]:
    """In the order of heat_network/model.toml."""
    pipes, consumers, sources = topology.pipes, topology.consumers, topology.sources
    numbers: list[float] = [topology.nodes, len(pipes), len(consumers), len(sources)]
    for p in pipes:
        numbers += [p.start, p.end, p.length_m, p.inner_diameter_m, p.wall_m, p.resistance_mk_w]
    numbers += [*consumers, *sources, *(topology.heights_m or [0.0] * topology.nodes)]
    for p in pipes:
        depth_m, roughness_mm = (-1 if x is None else x for x in (p.depth_m, p.roughness_mm))
        numbers += [p.outer_diameter_m, depth_m, p.twin, p.spacing_m, roughness_mm]
    return numbers


def _problems(topology: Topology) -> Iterator[str]:
    pipes, nodes = topology.pipes, range(topology.nodes)
    if max(len(nodes), len(pipes), len(topology.consumers), len(topology.sources)) > MAX_ITEMS:
        yield f"it may have at most {MAX_ITEMS} each of nodes, pipes, consumers and sources"
        return
    if not topology.sources or not topology.consumers:
        yield "it needs a source and a consumer"
    for index, pipe in enumerate(pipes):
        if pipe.start == pipe.end:
            yield f"pipe {index} joins node {pipe.start} to itself"
        for name in ("length_m", "inner_diameter_m", "resistance_mk_w"):
            if not 0 < getattr(pipe, name) < math.inf:
                yield f"pipe {index}: {name} must be above 0, not {getattr(pipe, name)}"
        for name in ("wall_m", "outer_diameter_m", "depth_m", "spacing_m", "roughness_mm"):
            if not 0 <= (getattr(pipe, name) or 0) < math.inf:
                yield f"pipe {index}: {name} must be 0 or more, not {getattr(pipe, name)}"
    for name in ("heights_m", "names"):
        if (count := len(getattr(topology, name))) not in (0, len(nodes)):
            yield f"it has {len(nodes)} nodes, but {count} {name}"
    for node, height_m in enumerate(topology.heights_m):
        if not math.isfinite(height_m):
            yield f"node {node}: its height must be a number, not {height_m}"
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
