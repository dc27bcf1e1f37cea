/** The text of inside.js with its imports, which build.js puts here. */
declare const INSIDE_SCRIPT: string;
