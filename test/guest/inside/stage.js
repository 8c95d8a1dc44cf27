// Lets checks that run side by side share one fault, which is slow to bring about.
class Stage {
  #present;
  #waiting = [];

  constructor(checks) {
    this.#present = checks;
  }

  /** Once every check has called this or ended, runs the first one's action for them all. */
  together(action) {
    return new Promise((resolve) => {
      this.#waiting.push({ action, resolve });
      this.#proceed();
    });
  }

  leave() {
    this.#present--;
    this.#proceed();
  }

  #proceed() {
    if (this.#waiting.length === 0 || this.#waiting.length < this.#present) return;
    const waiting = this.#waiting.splice(0);
    const outcome = Promise.resolve().then(waiting[0].action);
    for (const { resolve } of waiting) resolve(outcome);
  }
}

module.exports = { Stage };
