// tsc fails here if the client and its published types drift apart.
import * as source from './client/index.js';
import type * as published from './client/keyturn.js';

source satisfies typeof published;
({}) as keyof typeof source satisfies keyof typeof published;
