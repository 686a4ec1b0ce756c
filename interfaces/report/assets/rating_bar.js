// The bar with which the current scan is rated.
const counted = (count, noun) => `${formatted(count, 0)} ${noun}${count === 1 ? "" : "s"}`;

class RatingBar {
  // `turn(step)` goes to another scan, and gives whether there is one. `rest()` takes the focus back.
  constructor(ratings, turn, rest) {
    const element = document.querySelector(".rating"), named = (name) => element.querySelector(`[name=${name}]`);
    Object.assign(this, { ratings, element, rest, note: named("note"), saver: named("save") });
    this.buttons = [...element.querySelectorAll(".switch button")];
    const end = ratings.ownFile ? "That was the last scan." : "The group's page leads on to the other subjects.";
    this.turn = (step) => turn(step) || (step > 0 && this.refresh(end));
    const picker = element.querySelector("[type=file]");
    const clicks = [
      ...this.buttons.map((button) => [button, () => this.rate(isPressed(button) ? "" : button.value)]),
      [named("back"), () => this.turn(-1)],
      [named("on"), () => this.turn(1)],
      [this.saver, () => this.save()],
      [named("load"), () => picker.click()],
    ];
    for (const [button, action] of clicks) {
      button.onclick = ({ detail }) => {
        action();
        if (detail) rest(); // after the mouse, the keys work again at once
      };
    }
    picker.onchange = () => this.load([...picker.files]).then(() => (picker.value = ""));
    this.note.oninput = () => ratings.change(this.scan.name, { note: this.note.value });
    this.note.onkeydown = (event) => {
      if (!["Enter", "Escape"].includes(event.key) || event.isComposing) return;
      event.preventDefault();
      event.stopPropagation();
      rest();
      if (event.key === "Enter") this.turn(1);
    };
    element.hidden = false;
  }

  // `scan` has a name, and the fingerprint of its results.
  show(scan, place) {
    this.scan = scan;
    this.element.querySelector("strong").textContent = scan.name;
    this.element.querySelector(".place").textContent = place;
    this.element.querySelector(".turn").hidden = !place;
    this.refresh();
  }

  refresh(news = "") {
    const { ratings, scan } = this, { rating, note, results } = ratings.of(scan.name);
    for (const button of this.buttons) button.setAttribute("aria-pressed", button.value === rating);
    if (this.note.value !== (note ?? "")) this.note.value = note ?? "";
    const { unsaved } = ratings, unfiled = ratings.ownFile && ratings.unfiled;
    this.saver.classList.toggle("due", unsaved > 0);
    this.element.querySelector("[role=status]").textContent = [
      news,
      rating && results && results !== scan.results && "This rating is older than the results.",
      ratings.forgetful && "This browser cannot keep ratings, so save them before you leave.",
      unsaved ? `${counted(unsaved, "rating")} not saved yet.`
        : unfiled && `For ${counted(unfiled, "changed rating")} to count, put the saved ratings.tsv in the output folder and run the group level again.`,
    ].filter(Boolean).join(" ") || "P passes and goes on. D and F wait for a note. U takes a rating back.";
  }

  rate(rating) {
    this.ratings.change(this.scan.name, { rating, results: this.scan.results });
  }

  // Gives whether the key meant something. A key that is held down rates only once.
  press(key, repeat) {
    const level = LEVELS.find((level) => level[0] === key), step = { arrowleft: -1, arrowright: 1 }[key];
    if (step) this.turn(step);
    else if (!level && key !== "u" && key !== "n") return false;
    else if (!repeat) {
      this.element.scrollIntoView({ block: "nearest" });
      if (key !== "n") this.rate(level ?? "");
      if (key === "p") this.turn(1);
      else if (key !== "u") this.note.focus();
    }
    return true;
  }

  save() {
    const name = this.ratings.save();
    this.refresh(
      this.ratings.file ? `Saved as ${name}, among your downloads.`
        : `Saved as ${name}, since this page does not know the study's other ratings. Load it on the group's page.`,
    );
  }

  async load(files) {
    const news = [];
    for (const file of files) {
      try {
        const [rows, older] = await this.ratings.load(file);
        news.push(`Loaded ${counted(rows - older, "rating")} from ${file.name}.`);
        if (older) news.push(`Kept ${counted(older, "later or unsaved rating")} instead of the file's.`);
      } catch (error) {
        news.push(`${file.name} was not loaded: ${error.message}.`);
      }
    }
    this.refresh(news.join(" "));
  }
}
