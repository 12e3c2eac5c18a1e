// A line has one colour, so pipes are drawn in classes. Viridis, without its faint yellow end.
const PIPE_COLOURS = ["#b5de2b", "#84d44b", "#54c568", "#2fb47c", "#1fa188", "#218e8d", "#297b8e", "#31688e", "#3b528b", "#433d84", "#482475", "#440154"];

function pipeMap({ shapes, maps, measures }) {
  const measure = chosen("pipe-measure");
  const [, title, unit, lowIsWorse] = measures[measure];
  const own = maps[chosen("pipe-run")];
  const { routes, ends, sources, length_m, to_scale } = shapes[own.shape];
  const values = own.values[measure];
  const all = maps.flatMap((map) => map.values[measure]).filter((value) => value !== null);
  const low = all.reduce((a, b) => Math.min(a, b), all[0] ?? 0);
  const span = all.reduce((a, b) => Math.max(a, b), low) - low || 1;
  const colours = lowIsWorse ? [...PIPE_COLOURS].reverse() : PIPE_COLOURS;
  const colourOf = (value) =>
    value === null ? "#aab2ba" : colours[Math.min(Math.floor(((value - low) / span) * colours.length), colours.length - 1)];
  const xy = (points) => ({ x: points.map((p) => p[0]), y: points.map((p) => p[1]) });
  const lines = [...groupBy(routes.keys(), (i) => colourOf(values[i]))].map(([color, pipes]) => ({
    ...xy(pipes.flatMap((i) => [...routes[i], [null, null]])),
    mode: "lines",
    line: { color, width: routes.length <= 500 ? 4 : 2 },
    hoverinfo: "skip",
  }));
  const middle = (route) => [0, 1].map((k) => (route.at(route.length >> 1)[k] + route.at((route.length >> 1) - 1)[k]) / 2);
  const labels = {
    ...xy(routes.map(middle)),
    mode: "markers",
    hoverinfo: "text",
    hovertext: ends.map(([a, b], i) => `${plain(a)} to ${plain(b)}, ${length_m[i]} m<br>${values[i] ?? "no value in"} ${unit}`),
    marker: {
      opacity: 0,
      color: values,
      cmin: low,
      cmax: low + span,
      colorscale: colours.flatMap((colour, i) => [[i / colours.length, colour], [(i + 1) / colours.length, colour]]),
      colorbar: { title: { text: unit }, thickness: 12, outlinewidth: 0 },
    },
  };
  const mark = (points, marker) => ({ ...xy(points), mode: "markers", marker: { color: "#d55e00", ...marker }, hoverinfo: "skip", cliponaxis: false });
  const frame = (name, more) => (to_scale ? axis(name, { zeroline: false, ...more }) : { visible: false });
  return {
    title,
    detail: to_scale ? "To scale, from the main source" : "Schematic, from the source on the left",
    data: [...lines, mark(sources, { symbol: "square", size: 11 }), mark([own.path.end], { symbol: "circle-open", size: 14, line: { width: 2 } }), labels],
    layout: layoutOf({
      height: Math.min(560, Math.max(340, 0.6 * byId("pipes").clientWidth)),
      showlegend: false,
      hovermode: "closest",
      xaxis: frame("x (m)"),
      yaxis: frame("y (m)", { scaleanchor: "x" }),
    }),
    table: [
      ["from", "to", "length_m", ...measures.map(([column]) => column)],
      ...ends.map((pair, i) => [...pair, length_m[i], ...own.values.map((column) => column[i])]),
    ],
  };
}

function pressureDiagram({ maps }) {
  const { path } = maps[chosen("pipe-run")];
  const columns = ["path_m", "z_m", "supply_bar", "return_bar"];
  const line = (name, y, color, more) => ({ name, x: path.path_m, y, mode: y.length > 30 ? "lines" : "lines+markers", line: { color, width: 2 }, ...more });
  const hilly = path.z_m.some((z) => z !== path.z_m[0]);
  return {
    title: "Pressure along the worst path",
    detail: `To ${path.building}, at the highest pump head on ${path.time}`,
    data: [
      line("supply", path.supply_bar, "#d55e00", { text: path.nodes.map(plain) }),
      line("return", path.return_bar, "#0072b2"),
      ...(hilly ? [line("height", path.z_m, "#52606d", { yaxis: "y2" })] : []),
    ],
    layout: layoutOf({
      height: hilly ? 440 : 320,
      xaxis: axis("Distance from the main source (m)", { anchor: hilly ? "y2" : "y", zeroline: false }),
      yaxis: axis("Absolute pressure (bar)", { domain: [hilly ? 0.32 : 0, 1] }),
      ...(hilly && { yaxis2: axis("Height (m)", { domain: [0, 0.24], zeroline: false }) }),
    }),
    table: [["node", ...columns], ...path.nodes.map((node, i) => [node, ...columns.map((name) => path[name][i])])],
  };
}

function drawPipes() {
  if (!byId("pipes")) return;
  const data = stored("pipe-data");
  return follow(["pipe-run", "pipe-measure"], () => drawAll(byId("pipe-plots"), [pipeMap(data), pressureDiagram(data)]));
}
