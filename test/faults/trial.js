// One write with one system call tampered with, and the checks that follow it.
const { setTimeout } = require('node:timers/promises');
const { holders, RWMutex } = require('../..');
const { isResult, judgeFailure, judgeKill } = require('./judge');
const { Site } = require('./site');
const { attach } = require('./strace');

const CLOSING_MS = 10_000;

const wordsOf = (kind) => ['one', 'two', 'three'].slice(0, kind.together ?? 1);

class Trial {
  /** Each is a kind of fault and its details. */
  faults = [];

  constructor(kind, writer) {
    Object.assign(this, { kind, writer, site: new Site(kind) });
  }

  /** Has the writer make its calls. Resolves with their `outcomes`, or with how it has `ended`. */
  async write(words = wordsOf(this.kind)) {
    const { kind, site, writer } = this;
    const rival = kind.contended ? new RWMutex(site.file).lockSync() : undefined;
    writer.send({ file: site.file, words });
    for (;;) {
      const replied = writer.receive();
      if (rival) await this.releaseWhenBlocked(rival, replied);
      const reply = await replied;
      if (!reply.claim) return reply;
      const intruder = new RWMutex(site.file, kind.options).tryLock();
      if (intruder) this.faults.push(['two holders', '']);
      intruder?.unlockSync();
      await this.checkInfo(reply.claim.infos);
      writer.send({});
    }
  }

  /** The wait lasts a few milliseconds, since after a shorter one the addon would spin next time. */
  async releaseWhenBlocked(rival, replied) {
    const isOver = () => Promise.race([replied, setTimeout(1)]);
    while (!this.writer.isBlocked() && !(await isOver()));
    await setTimeout(3);
    rival.unlockSync();
  }

  async checkInfo(allowed) {
    const [holder] = await holders(this.site.file, this.kind.options);
    const info = holder?.info ?? null;
    if (!allowed.includes(info)) this.faults.push(['wrong info', `${info}, not ${allowed[0]}`]);
  }

  /** A replaced file is closed in the background, after the call has settled. */
  async awaitClosing(isExcused = () => false) {
    const open = () => this.writer.openIn(this.site.folder).filter((fd) => !isExcused(fd));
    for (const end = Date.now() + CLOSING_MS; open().length > 0; await setTimeout(1))
      if (Date.now() > end) return void this.faults.push(['descriptor left open', '']);
  }

  /** Makes the write once undisturbed, which starts the threads and shows what may stay behind. */
  async rehearse() {
    this.site.reset();
    const reply = await this.write();
    if (reply.ended || reply.outcomes.some(({ error }) => error))
      throw new Error(`the write fails by itself: ${JSON.stringify(reply)}`);
    await this.awaitClosing();
    this.names = this.site.names();
    if (this.kind.first) {
      this.site.remove();
      this.site = new Site(this.kind);
    }
    this.site.reset();
    this.attributes = this.site.attributes();
  }

  /** Returns the system calls of an undisturbed write, in all threads. */
  async trace() {
    const tracer = await attach([this.writer.child.pid], ['--follow-forks']);
    await this.write();
    await this.awaitClosing();
    const calls = (await tracer.detach()).filter(({ ours }) => ours);
    return calls.map((call) => ({ ...call, role: this.writer.roleOf(call.thread) }));
  }

  /**
   * Makes `point` fail with an error code, or kills the process there. `earlier` are the calls of
   * its name and role that precede it. Returns false if the trace shows that another call was hit.
   */
  async tamper(point, earlier, action) {
    const { kind, site, writer } = this;
    const threads = writer.threadsOf(point.role);
    if (threads.length === 0) return false;
    const effect = action === 'SIGKILL' ? 'signal' : 'error';
    const inject = `--inject=${point.name}:${effect}=${action}:when=${point.when}`;
    const tracer = await attach(threads, [inject]);
    const reply = await this.write();
    // Linux frees a descriptor even if `close` fails, but strace skips the call.
    const unclosed = () => {
      const failed = tracer.calls().find(({ name, injected }) => injected && name === 'close');
      return failed && Number(/\d+/.exec(failed.line));
    };
    await this.awaitClosing((fd) => fd === unclosed());
    const close = unclosed();
    const calls = (await tracer.detach()).filter(({ name }) => name === point.name);

    const ended = reply.ended ?? (await writer.ping(close)).ended;
    const hits = calls.filter((call) =>
      effect === 'error' ? call.injected : call.when === point.when,
    );
    const upToHit = calls.slice(0, calls.indexOf(hits[0]) + 1).filter(({ ours }) => ours);
    const texts = (some) => some.map(({ text }) => text).join('\n');
    if (hits.length !== 1 || texts(upToHit) !== texts([...earlier, point])) return false;

    if (ended && ended !== action) this.faults.push(['crash', ended]);
    else if (!reply.outcomes) this.note(judgeKill(kind, site.content(), wordsOf(kind)));
    else this.note(judgeFailure(kind, site.content(), reply.outcomes, point, action));
    this.checkAccess();
    if (ended) site.ageEmptyLock();
    await this.checkInfo([null]);
    await this.checkNext('another process', () => this.writeHere('other'));
    if (!ended) await this.checkNext('the same process', () => this.write(['again']));
    return true;
  }

  note(fault) {
    if (fault) this.faults.push(fault);
  }

  checkAccess() {
    const [attributes, exposed] = [this.site.attributes(), this.site.exposed()];
    if (attributes !== this.attributes) this.faults.push(['attributes changed', attributes]);
    if (exposed.length > 0) this.faults.push(['access gained', exposed.join()]);
  }

  async writeHere(word) {
    try {
      await this.kind.write(this.site.file, word, () => {});
      return { outcomes: [{ word }] };
    } catch (error) {
      return { outcomes: [{ word, error }] };
    }
  }

  async checkNext(who, write) {
    if (this.faults.length > 0) return;
    const { kind, site } = this;
    const before = site.content();
    const { ended, outcomes: [{ word, error }] = [{}] } = await write();
    const extra = site.names().filter((name) => !this.names.includes(name));
    if (ended || error) this.faults.push(['next call failed', `${who}: ${ended ?? error.message}`]);
    else if (!isResult(kind, site.content(), before, [word]))
      this.faults.push(['next call not written', who]);
    else if (extra.length > 0) this.faults.push(['left behind', `${who}: ${extra}`]);
    this.checkAccess();
  }
}

module.exports = { Trial };
