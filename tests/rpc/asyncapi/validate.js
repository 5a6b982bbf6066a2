// Reads an AsyncAPI document from standard input and prints its errors as JSON.
import { text } from "node:stream/consumers";
import { Parser } from "@asyncapi/parser";

const { document, diagnostics } = await new Parser().parse(await text(process.stdin));
const errors = diagnostics.filter((found) => found.severity === 0);
console.log(
  JSON.stringify({
    operations: document?.operations().length ?? 0,
    errors: errors.map((found) => `${found.path.join(".")}: ${found.message}`),
  }),
);
