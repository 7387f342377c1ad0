// The camera button saves its figure for print, whatever the screen's theme: an SVG with a white
// ground and black 8-point type, one column wide, or two where a column cannot hold it.

const COLUMN_MM = 85, PAGE_MM = 175, PIXELS_A_MM = 96 / 25.4, TYPE = (8 * 96) / 72;
const CAMERA = ".modebar-btn[data-title^='Download']";
const font = {family: "Arial, Helvetica, sans-serif", size: TYPE, color: "#000"};
const axis = {
  automargin: true, showgrid: false, zeroline: false, showline: true, linecolor: "#000",
  ticks: "outside", ticklen: 3, tickcolor: "#000", title: {font, standoff: 6},
};

// A copy with no type of its own size, and no trace that would be saved as pixels.
function forPrint(part, name) {
  if (Array.isArray(part)) return part.map((item) => forPrint(item));
  if (part?.constructor !== Object) return name === "type" && part === "scattergl" ? "scatter" : part;
  const isScreens = (key) => key === "template" || (/font$/.test(name) && key === "size");
  const kept = Object.entries(part).filter(([key]) => !isScreens(key) && key[0] !== "_");
  return Object.fromEntries(kept.map(([key, item]) => [key, forPrint(item, key)]));
}

function needsTwoColumns(chart) {
  const full = chart._fullLayout;
  const axes = Object.keys(full).filter((key) => /^xaxis\d*$/.test(key)).map((key) => full[key]);
  const isLong = (trace) => /^scatter/.test(trace.type) && /lines/.test(trace.mode) &&
    trace._length > 400 && !Array.from(trace.x ?? []).some((x) => x === null || x !== x);
  return new Set(axes.map(({domain}) => domain[0])).size > 1 ||
    axes.some((each) => each._categories?.length > 12) ||
    (full.annotations ?? []).length > 8 ||
    chart._fullData.some(isLong);
}

async function printable(chart) {
  const millimetres = needsTwoColumns(chart) ? PAGE_MM : COLUMN_MM;
  const width = millimetres * PIXELS_A_MM;
  const layout = forPrint(chart.layout);
  const {colorway, colorscale} = chart._fullLayout;
  layout.template = {layout: {font, colorway, colorscale, xaxis: axis, yaxis: axis}};
  Object.assign(layout, {font, paper_bgcolor: "#fff", plot_bgcolor: "#fff", width});
  const top = (layout.annotations ?? []).length || layout.title?.text ? 24 : 8;
  layout.margin = {l: 8, r: 12, t: top, b: 8};
  // Under the plot, a legend takes none of its width.
  layout.legend = {
    ...layout.legend, orientation: "h", bgcolor: "#fff", maxheight: 2000,
    xref: "container", x: 0.01, xanchor: "left", yref: "container", y: 0, yanchor: "bottom",
  };
  const entries = chart._fullLayout.showlegend ? chart.querySelectorAll(".legendtext") : [];
  const letters = [...entries].reduce((sum, entry) => sum + entry.textContent.length + 10, 0);
  const height = 0.72 * chart._fullLayout.height + 20 * Math.ceil((1.3 * 5.5 * letters) / width);
  const image = await Plotly.toImage(
    {data: forPrint(chart.data), layout: {...layout, height}},
    {format: "svg", width, height, imageDataOnly: true},
  );
  const svg = new DOMParser().parseFromString(image, "image/svg+xml").documentElement;
  svg.setAttribute("width", `${millimetres}mm`);
  svg.setAttribute("height", `${(height / PIXELS_A_MM).toFixed(1)}mm`);
  return new XMLSerializer().serializeToString(svg);
}

async function save(chart) {
  const name = chart._context.toImageButtonOptions.filename;
  const file = new Blob([await printable(chart)], {type: "image/svg+xml"});
  const link = Object.assign(document.createElement("a"), {download: `${name}.svg`});
  link.href = URL.createObjectURL(file);
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

// Streamlit takes the camera away with the tables' own downloads, which config.toml turns off.
addEventListener("pointerover", (event) => {
  const bar = event.target.closest?.(".js-plotly-plot")?.querySelector(".modebar");
  const model = bar?.querySelector(".modebar-btn:not(.active)");
  if (!model || !window.Plotly || bar.querySelector(CAMERA)) return;
  const button = model.cloneNode(true), {path, transform, width, height} = Plotly.Icons.camera;
  button.dataset.title = button.ariaLabel = "Download for print";
  button.querySelector("svg").setAttribute("viewBox", `0 0 ${width} ${height}`);
  button.querySelector("path").setAttribute("d", path);
  button.querySelector("path").setAttribute("transform", transform);
  bar.querySelector(".modebar-group").append(button);
});

addEventListener("click", (event) => {
  const chart = event.target.closest?.(CAMERA)?.closest(".js-plotly-plot");
  if (!chart || !window.Plotly) return;
  event.stopPropagation();
  save(chart).catch(() => Plotly.downloadImage(chart, chart._context.toImageButtonOptions));
}, true);
