"use strict";
const charts = [...document.querySelectorAll(".chart")];
const touch = matchMedia("(pointer: coarse)").matches;

function draw(chart) {
  const { data, layout } = JSON.parse(chart.dataset.chart);
  const names = layout.showlegend === false ? [] : data.filter((trace) => trace.showlegend !== false);
  // The legend lies under the axes, and the chart grows by the rows that it will take.
  const widest = 50 + 7 * Math.max(0, ...names.map((trace) => trace.name.length));
  const rows = Math.ceil(names.length / Math.max(1, Math.floor((chart.clientWidth - 20) / widest)));
  const height = Math.min(380, 0.95 * chart.clientWidth) + 20 * rows;
  chart.style.height = `${height}px`;
  // plotly.js would take a tap and the mouse events that echo it for a double click.
  chart.addEventListener("touchend", (event) => {
    if (event.cancelable && event.target.matches(".nsewdrag")) event.preventDefault();
  });
  Plotly.newPlot(
    chart,
    data,
    {
      showlegend: true,
      legend: { orientation: "h", xref: "container", x: 0, yref: "container", y: 0, yanchor: "bottom", tracegroupgap: 0 },
      margin: names.length ? { l: 60, r: 10, t: 30, b: 60 + 20 * rows } : { l: 20, r: 20, t: 30, b: 10 },
      font: { family: "system-ui, sans-serif", color: "#1c2630" },
      hovermode: "closest",
      dragmode: touch ? false : "zoom", // a finger must scroll the page
      ...layout,
    },
    {
      responsive: true,
      displaylogo: false,
      showTips: false, // on a phone they cover the chart
      modeBarButtons: [["toImage", "resetScale2d"]],
      toImageButtonOptions: { format: "svg" },
    },
  );
}

// A hidden chart has no width, so each is drawn when it is first shown.
function showResult() {
  const chosen = document.getElementById("result")?.selectedIndex;
  document.querySelectorAll(".inside").forEach((inside, number) => (inside.hidden = number !== chosen));
  for (const chart of charts.filter((chart) => !chart.closest("[hidden]"))) {
    if (chart.data) Plotly.Plots.resize(chart);
    else draw(chart);
  }
}

showResult();
document.getElementById("result")?.addEventListener("change", showResult);

function showChosen() {
  const hidden = new Set([...document.querySelectorAll("#policies input:not(:checked)")].map((box) => box.value));
  for (const row of document.querySelectorAll("tr[data-policy]")) row.hidden = hidden.has(row.dataset.policy);
  for (const chart of charts.filter((chart) => !chart.closest(".inside"))) {
    Plotly.restyle(chart, { visible: chart.data.map((trace) => !hidden.has(trace.meta)) });
  }
}

const policies = document.getElementById("policies");
policies.addEventListener("change", showChosen);
// A browser may restore the choices as they were before a reload.
addEventListener("pageshow", () => {
  if (policies.querySelector("input:not(:checked)")) showChosen();
  if (document.getElementById("result")?.selectedIndex) showResult();
});
