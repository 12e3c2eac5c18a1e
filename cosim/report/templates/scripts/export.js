// As cosim.results.campaign_folder.to_csv: text that a spreadsheet would run gets an apostrophe.
function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = /^[\s\x1c-\x1f\x85]*[=+\-@]/.test(value) ? `'${value}` : value;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function download(name, rows) {
  const lines = rows.map((row) => `${row.map(csvCell).join(",")}\r\n`);
  const link = document.createElement("a");
  // The byte order mark tells Excel that this is UTF-8.
  link.href = URL.createObjectURL(new Blob(["\ufeff", ...lines], { type: "text/csv" }));
  link.download = `${name}.csv`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

function seriesTable({ data, layout }) {
  const titles = [layout.xaxis, layout.yaxis].map((axis) => unplain(axis.title.text));
  const rows = data.flatMap((line) => line.x.map((x, i) => [unplain(line.name), x, line.y[i]]));
  return [["series", ...titles], ...rows];
}

function offerTables() {
  byId("export-kpis")?.addEventListener("click", () => {
    const { kpis, keys, runs } = stored("kpi-data");
    download("kpis", [
      ["run", "scenario", ...keys, ...kpis.map((kpi) => kpi.name)],
      ...runs.map((r) => [r.label, r.scenario, ...keys.map((key) => r.swept[key]), ...r.values]),
    ]);
  });
  byId("export-violations")?.addEventListener("click", () =>
    download("violations", stored("violation-data")),
  );
}
