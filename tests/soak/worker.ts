import { parentPort, workerData } from "node:worker_threads";
import { Engine } from "../../mod.ts";
import { Random } from "../support/random.ts";
import { reads } from "./workloads.ts";

const { backend, source, seed } = workerData;
const engine = new Engine({ backend });
const checked = await reads({ engine, source, scratch: "", random: new Random(seed) });
await engine.close();
parentPort!.postMessage(checked);
