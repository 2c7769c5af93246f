// The start of `verify`, `export` and `list`. People wait for these, so they load no other command.
import { newProgram, run } from './program.js';
import { addListCommand } from './usage/look.js';
import { addExportCommand } from './usage/serve.js';
import { addVerifyCommand } from './usage/verify.js';

const program = newProgram();
for (const add of [addVerifyCommand, addExportCommand, addListCommand]) add(program);
run(program);
