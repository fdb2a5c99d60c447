/** A feed's name is a folder, a metric's label and a flag's value, and must mean itself in each. */
export const FEED_NAME = /^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$/;

export const isFeedName = (name: unknown): name is string => typeof name === 'string' && FEED_NAME.test(name);
