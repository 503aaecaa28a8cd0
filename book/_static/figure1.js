// The browsable Figure 1. book/_ext/figure1_browser.py writes its frame, and the data in FIGURE1.
(() => {
  const { methods, points, ties } = FIGURE1;
  const root = document.getElementById("figure1");
  const columns = [...root.querySelectorAll(".column")];
  const CONFIG = { displayModeBar: false };
  const hidden = new Set();
  let chosen = points.findLast((p) => p.problem === "trj" && p.method === "isto");

  const distinct = (key) => [...new Set(points.map((p) => p[key]))];
  const series = (problem, method) =>
    points.filter((p) => p.problem === problem && p.method === method);
  const isDark = () => document.documentElement.dataset.theme === "dark";
  const ink = () => getComputedStyle(root).color;
  const colour = (method) => (method === "relaxed" && isDark() ? "#b0b0b0" : methods[method].colour);

  function element(tag, parent, properties = {}) {
    return parent.appendChild(Object.assign(document.createElement(tag), properties));
  }

  function facts(point) {
    const spread = point.time_spread ? ` ± ${point.time_spread.toPrecision(1) * 1}` : "";
    return [
      `${methods[point.method].label}, N = ${point.nodes}`,
      `cost ${point.cost.toFixed(5)}`,
      `${point.cpu_time.toPrecision(3)}${spread} s`,
      point.status.replace("_", " "),
      ...(point.short_last_mode ? ["short last mode"] : []),
    ];
  }

  // Panels stacked over one x axis. Each is a title and any settings of its own.
  function layout(panels, xTitle, height) {
    const axis = {
      gridcolor: "rgba(128, 128, 128, 0.2)",
      linecolor: "grey",
      showline: true,
      zeroline: false,
      fixedrange: true,
    };
    const result = {
      height,
      margin: { l: 56, r: 4, t: 6, b: 38 },
      font: { color: ink(), size: 10 },
      paper_bgcolor: "rgba(0, 0, 0, 0)",
      plot_bgcolor: "rgba(0, 0, 0, 0)",
      showlegend: false,
      dragmode: false,
      hovermode: "closest",
      xaxis: { ...axis, title: { text: xTitle, standoff: 4 }, anchor: `y${panels.length}` },
    };
    panels.forEach(([text, settings], k) => {
      const top = 1 - k / panels.length;
      const domain = [top - 1 / panels.length + 0.04 * (k < panels.length - 1), top];
      domain[0] = Math.max(domain[0], 0);
      result[`yaxis${k ? k + 1 : ""}`] = { ...axis, domain, title: { text, standoff: 2 }, ...settings };
    });
    return result;
  }

  const onPanel = (k) => ({ yaxis: k ? `y${k + 1}` : "y" });

  function logAxis(traces, k) {
    const shown = traces.filter((t) => t.yaxis === onPanel(k).yaxis).flatMap((t) => t.y).filter(Boolean);
    const ratio = Math.max(...shown) / Math.min(...shown);
    const marks = ratio > 300 ? [1] : ratio > 20 ? [1, 3] : [1, 2, 3, 5, 7];
    const tickvals = [-5, -4, -3, -2, -1, 0, 1, 2, 3].flatMap((e) => marks.map((m) => Number(`${m}e${e}`)));
    return { type: "log", tickvals, ticktext: tickvals.map(String) };
  }

  function tieBand(problem, k, scale) {
    const rows = ties[problem];
    const around = [...rows.map((r) => [r[0], r[1]]), ...rows.map((r) => [r[0], r[2]]).reverse()];
    return {
      x: around.map(([nodes]) => nodes),
      y: around.map(([, cost]) => scale(cost)),
      mode: "none",
      fill: "toself",
      fillcolor: `${colour("cia")}40`,
      hoverinfo: "skip",
      ...onPanel(k),
    };
  }

  function drawColumn(column) {
    const problem = column.dataset.problem;
    const base = series(problem, "relaxed").at(-1).cost;
    const above = (cost) => (cost > base ? (100 * (cost - base)) / base : null);
    const heights = [
      (p) => p.cost,
      (p) => (p.method === "relaxed" ? null : above(p.cost)),
      (p) => p.cpu_time,
    ];
    const traces = hidden.has("cia") ? [] : [tieBand(problem, 0, Number), tieBand(problem, 1, above)];
    const visible = points.filter((p) => p.problem === problem && !hidden.has(p.method));
    heights.forEach((height, k) => {
      const at = (own) => ({ x: own.map((p) => p.nodes), y: own.map(height), ...onPanel(k) });
      const ring = (own, symbol, size, width) => ({
        ...at(own),
        mode: "markers",
        marker: { symbol, size, color: ink(), line: { width, color: ink() } },
        hoverinfo: "skip",
      });
      for (const method of Object.keys(methods).filter((name) => !hidden.has(name))) {
        const own = series(problem, method);
        traces.push({
          ...at(own),
          meta: method,
          mode: "lines+markers",
          line: { color: colour(method), width: 1.2, dash: method === "relaxed" ? "dot" : "solid" },
          marker: { symbol: methods[method].symbol, size: { minlp: 10, relaxed: 4 }[method] ?? 7 },
          hovertext: own.map((p) => facts(p).join("<br>")),
          hoverinfo: "text",
        });
      }
      traces.push(
        ring(visible.filter((p) => p.stopped), "x-thin", 12, 1),
        ring(visible.filter((p) => p.short_last_mode && k === 0), "circle-open", 13, 0.5),
        ring(visible.filter((p) => p === chosen), "diamond-open", 16, 2),
      );
    });
    const panels = [
      ["objective", { nticks: 6 }],
      ["% above relaxed", logAxis(traces, 1)],
      ["CPU time [s]", logAxis(traces, 2)],
    ];
    return Plotly.react(column.querySelector(".plot"), traces, layout(panels, "nodes N", 470), CONFIG);
  }

  function drawDetail() {
    const relaxed = series(chosen.problem, "relaxed").find((p) => p.nodes === chosen.nodes);
    const traces = [...new Set([relaxed, chosen])].flatMap((point) => {
      const line = { color: colour(point.method), dash: point === relaxed ? "dot" : "solid" };
      const look = { name: methods[point.method].label, legendgroup: point.method, mode: "lines", line };
      const dx = point.edges.at(-1) / (point.x[0].length - 1);
      return [
        ...point.x.map((y, k) => ({ ...look, y, x0: 0, dx, showlegend: false, ...onPanel(k) })),
        {
          ...look,
          x: point.edges,
          y: [...point.values, point.values.at(-1)],
          line: { ...line, shape: "hv" },
          ...onPanel(point.x.length),
        },
      ];
    });
    const panels = [...chosen.x.map((_, k) => [`state ${k + 1}`]), ["value"]];
    const legend = { orientation: "h", y: 1, yanchor: "bottom" };
    const stays = chosen.values.map(
      (value, k) => `${value} for ${(chosen.edges[k + 1] - chosen.edges[k]).toFixed(2)}`,
    );
    summary.textContent =
      `${chosen.problem.toUpperCase()}, ${facts(chosen).join(", ")}. ` +
      (chosen === relaxed ? "The value shown is the mean of the mixture." : `Schedule: ${stays.join(", ")}.`);
    for (const [key, menu] of Object.entries(menus)) menu.value = chosen[key];
    Plotly.react(trajectory, traces, { ...layout(panels, "time", 380), showlegend: true, legend }, CONFIG);
  }

  function draw() {
    for (const [method, sign] of Object.entries(signs)) sign.style.color = colour(method);
    drawDetail();
    return Promise.all(columns.map(drawColumn));
  }

  function choose(wanted) {
    chosen = points.find((p) => Object.keys(menus).every((key) => `${p[key]}` === `${wanted[key]}`)) ?? chosen;
    draw();
  }

  const switches = root.insertBefore(element("div", root, { className: "methods" }), root.firstChild);
  const signs = {};
  for (const [method, { label, sign }] of Object.entries(methods)) {
    const holder = element("label", switches);
    element("input", holder, { type: "checkbox", checked: true, value: method }).onchange = () => {
      hidden.delete(method) || hidden.add(method);
      draw();
    };
    signs[method] = element("b", holder, { textContent: ` ${sign} ` });
    holder.append(label);
  }

  // The menus reach points that lie under others, and serve the keyboard.
  const detail = element("div", root, { className: "detail" });
  const menus = {};
  const options = {
    problem: columns.map(({ dataset }) => [dataset.problem.toUpperCase(), dataset.problem]),
    method: Object.entries(methods).map(([name, { label }]) => [label, name]),
    nodes: distinct("nodes").map((nodes) => [`N = ${nodes}`, nodes]),
  };
  for (const [key, entries] of Object.entries(options)) {
    menus[key] = element("select", detail, { name: key, ariaLabel: key });
    menus[key].append(...entries.map(([text, value]) => new Option(text, value)));
    menus[key].onchange = () => choose({ ...chosen, [key]: menus[key].value });
  }
  const summary = element("p", detail, { ariaLive: "polite" });
  const trajectory = element("div", detail, { className: "plot" });

  root.hidden = false;
  draw().then(() => {
    for (const column of columns) {
      column.querySelector(".plot").on("plotly_click", ({ points: [hit] }) => {
        choose({ problem: column.dataset.problem, method: hit.data.meta, nodes: hit.x });
        detail.scrollIntoView({ behavior: "smooth", block: "nearest" });
      });
    }
    // The theme's sidebars change the width too, and not only the window.
    new ResizeObserver(() => {
      if (root.offsetWidth) root.querySelectorAll(".plot").forEach((plot) => Plotly.Plots.resize(plot));
    }).observe(root);
    root.classList.add("drawn");
  });
  new MutationObserver(draw).observe(document.documentElement, { attributeFilter: ["data-theme"] });
})();
