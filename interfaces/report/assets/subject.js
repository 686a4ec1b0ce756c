for (const figure of document.querySelectorAll(".picture")) {
  const [off, on, enlarge] = figure.querySelectorAll("button");
  const show = (shown) => {
    figure.classList.toggle("off", !shown);
    off.setAttribute("aria-pressed", !shown);
    on.setAttribute("aria-pressed", shown);
  };
  off.onclick = () => show(false);
  on.onclick = () => show(true);
  figure.querySelector(".frame svg").onclick = () => show(figure.classList.contains("off"));
  enlarge.onclick = () => enlarge.setAttribute("aria-pressed", figure.classList.toggle("large"));
}

for (const figure of document.querySelectorAll(".sessions")) {
  const switches = [...figure.querySelectorAll("[data-shows]")];
  const chosen = (group) => group.querySelector('[aria-pressed="true"]');
  const press = (button) => {
    for (const other of button.parentNode.children) other.setAttribute("aria-pressed", other === button);
    const [session, layer] = switches.map((group) => chosen(group).value);
    for (const image of figure.querySelectorAll("image")) {
      const shown = image.dataset.session === session && ["scan", layer].includes(image.dataset.layer);
      image.setAttribute("visibility", shown ? "visible" : "hidden");
    }
  };
  for (const button of figure.querySelectorAll("button")) button.onclick = () => press(button);
  figure.querySelector("svg").onclick = () =>
    press(chosen(switches[0]).nextElementSibling ?? switches[0].firstElementChild);
}
