// Numbers, times and causes in words.

const NONE = "–";

/** About `digits` significant digits, keeping trailing zeros so that a changing value holds still. */
export function number(value, digits = 3) {
  if (!Number.isFinite(value)) return NONE;
  const size = value === 0 ? 0 : Math.floor(Math.log10(Math.abs(value)));
  return size < -5 || size > 8 ? value.toExponential(digits - 1) : value.toFixed(Math.max(digits - 1 - size, 0));
}

/** A sensor's value, with the decimals that its noise justifies. */
export function reading(value, { noise: [fixed, fraction], measures }) {
  if (!Number.isFinite(value) || Math.abs(value) > 1e9) return number(value);
  if (measures === "status") return String(value);
  const decimals = Math.ceil(-Math.log10(Math.hypot(fixed, fraction * value)) - 1e-6);
  return value.toFixed(Math.min(Math.max(decimals, 0), 6));
}

export const percent = (probability) =>
  probability > 0.995 ? ">99%" : probability < 0.005 ? "<1%" : `${Math.round(probability * 100)}%`;

export function duration(seconds) {
  const whole = Math.max(Math.round(seconds), 0);
  if (whole < 90) return `${whole} s`;
  if (whole < 90 * 60) return `${Math.round(whole / 60)} min`;
  return whole < 48 * 3600 ? `${Math.round(whole / 3600)} h` : `${Math.round(whole / 86400)} days`;
}

/** Formatters of seconds since 1970 on the site's own clock. */
export function siteClock(timeZone) {
  const formatter = (options) => {
    const format = new Intl.DateTimeFormat("en-GB", { timeZone, hourCycle: "h23", ...options });
    return (seconds) => format.format(seconds * 1000);
  };
  const time = formatter({ hour: "2-digit", minute: "2-digit", second: "2-digit" });
  const day = formatter({ day: "numeric", month: "short" });
  return {
    time,
    day,
    /** Seconds that the site's clock is ahead of UTC, give or take whole days. */
    offset: (seconds) => time(seconds).split(":").reduce((sum, part) => sum * 60 + Number(part), 0) - (Math.floor(seconds) % 86400),
    minute: formatter({ hour: "2-digit", minute: "2-digit" }),
    date: formatter({ day: "numeric", month: "short", year: "numeric" }),
    /** The time, and the day unless it is that of `now`. */
    moment: (seconds, now) => (day(seconds) === day(now) ? time(seconds) : `${day(seconds)} ${time(seconds)}`),
  };
}

/** One of the twin's messages, with the signs that a terminal may lack. */
export const typeset = (text) => text.replaceAll(" +- ", "\u00a0±\u00a0");

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** A typed number, with a decimal point or comma. NaN for anything else. */
export const typed = ({ value }) => (/^\s*[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?\s*$/i.test(value) ? Number(value.replace(",", ".")) : NaN);
