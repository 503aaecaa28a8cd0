// The paper's example (9): choose b, and see which segments are active and why.
widgets("bits", (root, { master, segments, modes, cases }) => {
  const b = [1, 0, 1, 1, 1];
  const choices = element("div", root, { className: "choices" });
  const buttons = master.map(() => element("button", choices, { type: "button" }));
  const summary = element("p", root, { ariaLive: "polite" });
  const table = element("table", root, { className: "table" });
  const heading = table.createTHead().insertRow();
  for (const textContent of ["Segment", "z", "Forced by"]) element("th", heading, { textContent });
  const body = table.createTBody();

  function draw() {
    const { z, forcing } = cases[b.join("")];
    buttons.forEach((button, k) => {
      button.ariaPressed = Boolean(b[k]);
      button.innerHTML = `b<sub>${k + 1}</sub> = ${b[k]}<br><small>value ${master[k]}</small>`;
    });
    const sequence = master.filter((_, k) => b[k]).join(", ") || "empty";
    const bounds = modes.filter((_, i) => z[i]).map((own) => `${own.map((k) => `w${k + 1}`).join(" + ")} ≥ Δ`);
    summary.textContent = `Sequence: ${sequence}. The rule asks for ${bounds.join(" and ") || "nothing"}.`;
    body.replaceChildren();
    segments.forEach((segment, i) => {
      const row = element("tr", body, { className: z[i] ? "active" : "" });
      for (const textContent of [segment, z[i], forcing[i].join("\n")]) element("td", row, { textContent });
    });
  }

  buttons.forEach((button, k) => {
    button.onclick = () => {
      b[k] = 1 - b[k];
      draw();
    };
  });
  draw();
});
