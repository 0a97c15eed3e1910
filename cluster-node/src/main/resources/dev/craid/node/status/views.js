// Turns samples of status.json, oldest first, into elements.
import {bytes, clock, counted, duration, el, rounded, word} from './format.js';

/** The samples that a throughput chart spans. */
export const HISTORY = 60;
/** The samples that a rate or a latency is averaged over. */
const RECENT = 5;

const MARKS = {DOWN: '×', ACT: '!', BUSY: '↻', IDLE: '–', SAFE: '✓'};
const TONES = {
  'active': 'SAFE', 'optimal': 'SAFE', 'in sync': 'SAFE', 'live': 'SAFE',
  'rebuilding': 'BUSY', 'replacement': 'BUSY', 'joining': 'BUSY',
  'degraded': 'ACT', 'awaiting fence': 'ACT',
  'faulty': 'DOWN', 'refused': 'DOWN', 'unusable': 'DOWN',
};
const ALARMS = new Set([
  'Fail', 'FailSpare', 'DegradedArray', 'DeviceDisappeared', 'NodeLost', 'FenceFailed',
  'ClientsDropped', 'DataLost', 'ReadErrorUncorrected', 'SyncStalled',
]);

export function verdict([first, ...others]) {
  const text = (finding, heading) => [
    el(heading, finding.headline),
    el('p', finding.advice),
    Boolean(finding.command) && el('code', finding.command),
  ];
  return el(`div.verdict.${first.level}`,
    el('span.mark', MARKS[first.level]),
    el('div', text(first, 'h2'), others.map(other => el('div.also', text(other, 'h3')))));
}

export function details(samples) {
  const {status, locks, events} = samples.at(-1);
  const several = status.arrays.length > 1;
  return [
    ...status.arrays.map(array => arrayCard(array, samples)),
    el('div.columns',
      el('section.card.locks', el('h3', 'Locks'), lockTable(locks, several)),
      el('section.card.events', el('h3', 'Events'), eventTable(events, several))),
  ];
}

const POLICIES = {ppl: 'partial parity log', journal: 'write journal'};

function arrayCard(array, samples) {
  const active = Number(array.sizeBytes) > 0;
  const {slots, chunkBytes} = array.bitmap ?? {};
  const facts = [`${array.level} ${array.layout}`.trim(), bytes(array.sizeBytes),
    slots ? `${counted(slots, 'slot')}, ${bytes(chunkBytes)} bitmap chunks`
      : POLICIES[array.consistencyPolicy] ?? 'no bitmap',
    array.consistencyPolicy === 'journal' && word(array.journalMode),
    array.owner && `owner ${array.owner}`].filter(Boolean);
  return el('section.card.array',
    el('div.title',
      el('h2', array.name),
      badge(word(active ? array.health : array.state)),
      el('span.note', active ? facts.join(' · ') : array.reason)),
    array.nodes.length > 0 && map(array, samples.at(-1).status),
    el('div', array.syncs.map(sync => progress(sync, array.frozen)), lastScrub(array.scrub)),
    active && el('div.columns',
      el('div.members', el('h3', 'Members'), memberTable(array, samples)),
      el('div.clients', el('h3', 'Clients of this node'), clientTable(array, samples))));
}

function part({owner}, {name, slot}) {
  if (owner) {
    return name === owner ? 'owner' : 'forwards';
  }
  return slot === undefined ? 'no slot' : `slot ${slot}`;
}

function badge(state) {
  return el(`span.badge.${TONES[state] ?? 'IDLE'}`, state);
}

function map(array, {node: self, leaseValid}) {
  const hasParity = Number(array.stripeCacheBytes) > 0; // Its ranges count along one member.
  const size = Number(hasParity ? array.memberSizeBytes : array.sizeBytes);
  const readable = leaseValid && size > 0; // Else the node cannot read the slots.
  const windows = array.syncs.map(sync => sync.window).filter(w => Number(w?.lengthBytes) > 0);
  const lane = node => el('div.lane',
    el('div.who',
      el(node.name === self ? 'b' : 'span', node.name),
      el('span.note', part(array, node)),
      badge(word(node.state))),
    el('div.track',
      node.dirtyRanges.map(range => extent('dirty', range, size)),
      windows.map(range => extent('window', range, size))),
    el('span.note.count', dirtyCount(array, node, readable)));
  return el('div.map',
    array.nodes.map(lane),
    size > 0 && el('div.axis.note',
      el('span', '0'),
      el('span', el('i.dirty'), 'dirty', el('i.window'), 'sync window'),
      el('span', bytes(size), hasParity && ' of each member')));
}

function dirtyCount({bitmap, owner}, node, readable) {
  if (!readable) {
    return 'unknown';
  }
  const hasBits = Number(bitmap?.chunks) > 0 && (!owner || node.name === owner);
  return hasBits && counted(node.dirtyChunks, 'dirty chunk');
}

function extent(kind, {offsetBytes, lengthBytes}, size) {
  const element = el(`i.${kind}`);
  element.style.left = `${100 * offsetBytes / size}%`;
  element.style.width = `${100 * lengthBytes / size}%`;
  return element;
}

function progress(sync, frozen) {
  const what = el('b', word(sync.action), sync.node && ` on ${sync.node}`);
  if (sync.pending) {
    return el('div.sync', el('p', what, el('span.note', frozen ? 'frozen' : 'waits its turn')));
  }
  const bar = el('progress');
  bar.value = sync.doneBytes / sync.totalBytes || 0;
  const facts = [
    `${Math.floor(100 * bar.value)}% of ${bytes(sync.totalBytes)}`,
    sync.stallReason ? 'cannot go on' : `${bytes(sync.bytesPerSecond)}/s`,
    sync.secondsLeft > 0 && `${duration(sync.secondsLeft)} left`,
  ];
  return el('div.sync', el('p', what, el('span.note', facts.filter(Boolean).join(' · '))), bar);
}

function lastScrub(scrub) {
  return ['finished', 'aborted'].includes(word(scrub?.state ?? '')) && el('p.sync.note',
    `Last ${word(scrub.action)}: ${word(scrub.state)}, with `,
    counted(scrub.mismatchSectors, 'mismatched sector'));
}

function memberTable(array, samples) {
  const elsewhere = array.owner && array.owner !== samples.at(-1).status.node;
  const members = array.members.toSorted((a, b) => (a.role ?? 1e6) - (b.role ?? 1e6));
  return table(['Role', 'Member', 'State', 'I/O', 'Mean'], members.map(member => {
    const rates = recent(samples, 'members', array.name, member.address);
    return [
      member.role ?? '–',
      address(member.address || member.uuid),
      [badge(word(member.state)), member.writeMostly && el('div.note', 'write-mostly'),
        member.badSectors > 0 && el('div.note', counted(member.badSectors, 'bad sector'))],
      elsewhere ? `on ${array.owner}` : `${bytes(rates.bytes)}/s`,
      rates.mean,
    ];
  }));
}

/** The last part is the one that tells members apart, so the rest may be cut short. */
function address(text) {
  const cut = text.includes('://') ? 0 : text.lastIndexOf('/') + 1;
  const element = el('span.address', el('span.note', text.slice(0, cut)), el('span', text.slice(cut)));
  element.title = text;
  return element;
}

function clientTable(array, samples) {
  return table(['', 'Last minute', 'I/O', 'IOPS', 'Mean', '99%'], ['read', 'write', 'flush'].map(kind => {
    const rates = recent(samples, 'clients', array.name, kind);
    const history = samples.slice(1)
      .map((sample, i) => between(samples[i], sample, 'clients', array.name, kind))
      .map(each => kind === 'flush' ? each.requests : each.bytes);
    return [kind, chart(history), kind === 'flush' ? '–' : `${bytes(rates.bytes)}/s`,
      rounded(rates.requests), rates.mean, rates.tail];
  }));
}

function chart(values) {
  const top = Math.max(...values, 1);
  return el('div.chart', values.map(value => {
    const bar = el('i');
    bar.style.width = `${100 / HISTORY}%`;
    bar.style.height = `${100 * value / top}%`;
    return bar;
  }));
}

function recent(samples, ...which) {
  return between(samples.at(-1 - RECENT) ?? samples[0], samples.at(-1), ...which);
}

/** Bytes and requests a second, and latencies as text. */
function between(earlier, later, group, array, name) {
  const [before, after] = [earlier, later]
    .map(sample => sample[group].find(each => each.array === array && each.name === name));
  const requests = after?.requests - before?.requests;
  if (!(requests > 0)) {
    return {bytes: 0, requests: 0, mean: '–', tail: '–'};
  }
  const seconds = later.uptimeSeconds - earlier.uptimeSeconds;
  const tail = after.buckets
    .find((bucket, i) => bucket.requests - before.buckets[i].requests >= 0.99 * requests);
  return {
    bytes: (after.bytes - before.bytes) / seconds,
    requests: requests / seconds,
    mean: duration((after.seconds - before.seconds) / requests),
    tail: tail ? `≤ ${duration(tail.seconds)}` : `> ${duration(after.buckets.at(-1).seconds)}`,
  };
}

function lockTable(locks, several) {
  if (!locks) {
    return el('p.note', 'Unknown: ZooKeeper does not answer.');
  }
  const rows = new Map();
  const shown = locks.filter(lock => lock.grantedMode !== 'NL' || lock.requestedMode);
  for (const lock of shown.toSorted((a, b) => a.node.localeCompare(b.node))) {
    const name = several ? `${lock.array}: ${lock.resource}` : lock.resource;
    const holder = el('span.holder', lock.node, ' ', el('span.note', lock.grantedMode),
      lock.requestedMode && el('span.alarm', ` waits for ${lock.requestedMode}`));
    rows.set(name, [...rows.get(name) ?? [], holder]);
  }
  return table(['Resource', 'Holders'], [...rows].toSorted(([a], [b]) => a.localeCompare(b)));
}

function eventTable(events, several) {
  return el('div.scroll', table([], events.map(event => [
    el('span.note', clock(event.timeUnixMillis)),
    el(ALARMS.has(event.name) ? 'b.alarm' : 'b', event.name),
    several ? `${event.array}: ${event.text}` : event.text,
  ])));
}

function table(headings, rows) {
  if (rows.length === 0) {
    return el('p.note', 'None.');
  }
  return el('table',
    el('thead', el('tr', headings.map(heading => el('th', heading)))),
    el('tbody', rows.map(cells => el('tr', cells.map(cell => el('td', cell))))));
}
