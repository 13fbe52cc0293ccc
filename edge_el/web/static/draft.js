// A reviewer's unsaved marks and comment on one part. The browser keeps them until they are saved.

const PREFIX = "draft.v1:";
const KEPT_MS = 30 * 24 * 3600 * 1000;

const marksOf = (review) => Object.fromEntries((review?.cells ?? []).map((c) => [c.name, c.mark]));

export class Draft {
  /** It builds on the review that stands, and on the user's own one that is `resumed`. */
  constructor(user, resultId, standing, resumed) {
    this.key = `${PREFIX}${resultId}:${user}`;
    this.base = marksOf(standing);
    // Only changes are held, so that marks which another person saves meanwhile are not wiped out.
    const stored = user ? JSON.parse(localStorage.getItem(this.key)) : null;
    this.changes = stored?.changes ?? (resumed?.review_id === standing?.review_id ? {} : marksOf(resumed));
    this.comment = stored?.comment ?? resumed?.comment ?? "";
    for (const [key, text] of Object.entries(user ? localStorage : {})) {
      if (key.startsWith(PREFIX) && JSON.parse(text).time < Date.now() - KEPT_MS) localStorage.removeItem(key);
    }
  }

  /** By the cell's name. */
  get marks() {
    return Object.fromEntries(Object.entries({ ...this.base, ...this.changes }).filter(([, mark]) => mark));
  }

  toggle(name, mark) {
    this.changes[name] = this.marks[name] === mark ? null : mark;
    this.store();
  }

  write(comment) {
    this.comment = comment;
    this.store();
  }

  store() {
    const { changes, comment } = this;
    localStorage.setItem(this.key, JSON.stringify({ changes, comment, time: Date.now() }));
  }

  discard() {
    localStorage.removeItem(this.key);
  }
}
