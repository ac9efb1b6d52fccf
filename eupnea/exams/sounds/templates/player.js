// Plays a part of the sound. The page's times count from the start of the file.
const players = [...document.querySelectorAll("audio")];
for (const player of players) {
  player.addEventListener("play", () => {
    for (const other of players) if (other !== player) other.pause();
  });
}

const form = document.querySelector("form.player");
if (form) {
  const audio = form.querySelector("audio");
  const offset = Number(form.dataset.from);
  let stopAt = Infinity;
  let timer;

  // `timeupdate` comes only four times a second, and a finding can be shorter than that.
  const watch = () => {
    clearTimeout(timer);
    if (audio.currentTime >= stopAt) audio.pause();
    else if (!audio.paused) timer = setTimeout(watch, 10);
  };
  audio.addEventListener("playing", watch);
  audio.addEventListener("pause", () => {
    if (audio.paused) stopAt = Infinity;
  });

  const play = () => {
    audio.currentTime = Math.max(0, form.elements.from.valueAsNumber - offset || 0);
    stopAt = form.elements.until.valueAsNumber - offset;
    audio.play().catch(() => {}); // a pause that comes first is no fault
  };
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    play();
  });
  for (const button of document.querySelectorAll("button[data-from]")) {
    button.addEventListener("click", () => {
      form.elements.from.value = button.dataset.from;
      form.elements.until.value = button.dataset.until;
      play();
    });
  }
}
