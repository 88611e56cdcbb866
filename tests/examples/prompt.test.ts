import { assertEquals, assertStringIncludes } from "@std/assert";
import { describe } from "../support/harness.ts";
import { quickOnBun } from "../support/parts.ts";
import { failsWith, itInFolder, runExample, startExample, succeeds } from "./harness.ts";

describe("examples/prompt.ts", () => {
  itInFolder("greets whoever answers, while stdin is still open", async () => {
    const { child, ended } = startExample("prompt", ["50000"]);
    child.stdout.once("data", () => child.stdin.write("Zoë\r\nanother line\n"));
    assertEquals((await succeeds(ended)).trim(), "What is your name? Hello, Zoë!");
  });

  itInFolder("gives up and exits while stdin is still open", async () => {
    assertStringIncludes(await succeeds(runExample("prompt", "50")), "No answer in 50 ms.");
  });

  itInFolder("takes the end of input as an empty answer", async () => {
    const { child, ended } = startExample("prompt", ["50000"]);
    child.stdin.end();
    assertStringIncludes(await succeeds(ended), "Hello, stranger!");
  }, quickOnBun);

  itInFolder("explains a bad timeout", async () => {
    await failsWith(runExample("prompt", "soon"), /MILLISECONDS/);
  }, quickOnBun);
});
