// Tol's muted and light schemes, which most colour-blind readers can tell apart.
const SIGNAL_COLOURS = ["#332288", "#cc6677", "#117733", "#88ccee", "#882255", "#999933", "#ee8866", "#44aa99"];

function mapFigure({ shapes, maps }, kind, side, title, unit) {
  const own = maps[chosen("map-run")][kind];
  if (!own) return null;
  const shape = shapes[own.shape];
  const values = own[side];
  const all = maps.flatMap((map) => map[kind]?.[side] ?? []).filter((value) => value !== null);
  const xy = (points) => ({ x: points.map((p) => p[0]), y: points.map((p) => p[1]) });
  const few = values.length <= 30;
  const buildings = {
    ...xy(shape.buildings),
    mode: few ? "markers+text" : "markers",
    text: shape.names.map(plain),
    textposition: shape.to_scale ? "top center" : "middle right",
    cliponaxis: false,
    hoverinfo: "text",
    hovertext: shape.names.map((name, i) => `${plain(name)}: ${values[i] ?? "no value in"} ${unit}`),
    marker: {
      size: few ? 14 : values.length <= 300 ? 8 : 5,
      color: values,
      cmin: all.reduce((a, b) => Math.min(a, b)),
      cmax: all.reduce((a, b) => Math.max(a, b)),
      colorscale: "Viridis",
      reversescale: side === "high", // dark is the worse end
      colorbar: { title: { text: unit }, thickness: 12, outlinewidth: 0 },
    },
  };
  const frame = (name, more) => (shape.to_scale ? axis(name, { zeroline: false, ...more }) : { visible: false });
  let detail = "Schematic, from the source on the left";
  if (shape.to_scale) detail = shape.path.length ? "Buildings to scale; cables and transformers are approximate" : "Buildings to scale";
  if (shape.to_scale && kind === "heat") detail = "To scale, from the main source";
  return {
    title,
    detail,
    data: [
      { ...xy(shape.path), mode: "lines", line: { color: "#aab2ba", width: few ? 2 : 1 }, hoverinfo: "skip" },
      { ...xy(shape.sources), mode: "markers", marker: { symbol: "square", size: few ? 11 : 6, color: "#d55e00" }, hoverinfo: "skip" },
      buildings,
    ],
    layout: layoutOf({
      height: few ? 440 : 620,
      showlegend: false,
      hovermode: "closest",
      xaxis: frame("x (m)"),
      yaxis: frame("y (m)", { scaleanchor: "x" }),
    }),
    table: [["building", `${title} (${unit})`], ...shape.names.map((name, i) => [name, values[i]])],
  };
}

function drawMaps(data) {
  const [side, word] = [["low", "lowest"], ["high", "highest"]][chosen("map-side")];
  const figures = [
    mapFigure(data, "grid", side, `Grid: ${word} voltage`, "pu"),
    mapFigure(data, "heat", "low", "Heat network: lowest supply temperature", "°C"),
  ];
  return drawAll(byId("map-plots"), figures.filter(Boolean));
}

function listBuildings({ names, total }) {
  const menu = byId("building-name");
  const before = menu.value;
  menu.replaceChildren(...names.map((name) => new Option(name, name, false, name === before)));
  byId("building-note").textContent =
    names.length < total
      ? `${names.length} of ${total} buildings can be chosen: those with the lowest voltage, the lowest supply temperature and the highest unmet heat, and others evenly spaced.`
      : "";
}

function drawBuilding({ signals, panels }, zone) {
  const building = chosen("building-name");
  const present = [...signals.keys()].filter((s) =>
    panels.some((panel) => panel.values[s][building].some((value) => value !== null)),
  );
  const figures = [...groupBy(present, (s) => signals[s][1])].flatMap(([unit, own]) =>
    panels.map(({ title, times, values }) => ({
      title: unit ? `Signals in ${unit}` : "Signals without a unit",
      detail: title,
      data: own.map((s, i) => {
        const y = values[s][building];
        return {
          mode: times.length > 1 ? "lines" : "markers",
          name: plain(signals[s][0]),
          x: times,
          y: y.length > 1 ? y : times.map(() => y[0]),
          line: {
            width: 1.3,
            color: SIGNAL_COLOURS[i % SIGNAL_COLOURS.length],
            dash: i < SIGNAL_COLOURS.length ? "solid" : "dot",
          },
        };
      }),
      layout: layoutOf({
        height: 220 + 24 * own.length,
        xaxis: axis(`Local time (${zone})`, { type: "date", hoverformat: "%a %d %b %Y %H:%M" }),
        yaxis: axis(unit || "value"),
      }),
    })),
  );
  return drawAll(byId("building-plots"), figures);
}

async function drawDistrict() {
  if (byId("maps")) {
    const data = stored("map-data");
    await follow(["map-run", "map-side"], () => drawMaps(data));
  }
  if (byId("building")) {
    const { details, zone } = stored("building-data");
    const detail = () => details[chosen("building-run")];
    follow(["building-run"], () => listBuildings(detail()));
    await follow(["building-run", "building-name"], () => drawBuilding(detail(), zone));
  }
}
