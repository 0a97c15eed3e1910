// Polls the node, and says so when it stops answering.
import {clock, el, update, visible} from './format.js';
import {HISTORY, details, verdict} from './views.js';

const POLL_MILLIS = 1000;
const SILENCE_MILLIS = 4000;
const GIVE_UP_MILLIS = 10000;

const part = id => document.getElementById(id);
let samples = [];
let answeredMillis;

function show(findings, pulse) {
  const node = samples.at(-1)?.status.node ?? '';
  document.title = visible(`${findings[0].headline} · craid ${node}`);
  update(part('node'), [el('span', node)]);
  update(part('pulse'), [el(`span.${pulse}`, pulse)]);
  update(part('verdict'), [verdict(findings)]);
  part('details').classList.toggle('stale', pulse !== 'live');
}

function showSample(sample) {
  // A restarted node counts from zero.
  samples = samples.filter(earlier => earlier.uptimeSeconds < sample.uptimeSeconds
    && earlier.uptimeSeconds > sample.uptimeSeconds - 2 * HISTORY
    && samples.at(-1).uptimeSeconds <= sample.uptimeSeconds);
  samples = [...samples.slice(-HISTORY), sample];
  answeredMillis = Date.now();
  show(sample.findings, 'live');
  update(part('details'), details(samples));
}

function showSilence() {
  const age = answeredMillis ? `What you see below is from ${clock(answeredMillis)}. ` : '';
  show([{
    level: 'DOWN',
    headline: `${samples.at(-1)?.status.node ?? 'This node'} is not answering`,
    advice: `${age}Open another node's page to see whether the data is safe. This one keeps trying.`,
  }], 'offline');
}

async function poll() {
  const silence = setTimeout(showSilence, SILENCE_MILLIS);
  try {
    const response = await fetch('status.json', {signal: AbortSignal.timeout(GIVE_UP_MILLIS)});
    if (!response.ok) {
      throw new Error(await response.text());
    }
    showSample(await response.json());
  } catch (problem) {
    console.warn(problem);
    showSilence();
  } finally {
    clearTimeout(silence);
    setTimeout(poll, POLL_MILLIS);
  }
}

poll();
