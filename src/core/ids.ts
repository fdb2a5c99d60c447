import { v7 } from 'uuid';

/** A UUID that sorts after every one that this process has made before. */
export const newId = (): string => v7();
