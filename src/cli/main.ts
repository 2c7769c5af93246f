import { newProgram, run } from './program.js';
import { addChangeCommands } from './usage/change.js';
import { addCompletionCommand } from './usage/completion.js';
import { addDeliveryCommands } from './usage/deliver.js';
import { addInspectCommand } from './usage/inspect.js';
import { addKeyCommands } from './usage/keys.js';
import { addListCommand, addStatusCommand } from './usage/look.js';
import { addProvisionCommands } from './usage/provision.js';
import { addRequestCommands } from './usage/request.js';
import { addDaemonCommand, addExportCommand } from './usage/serve.js';
import { addVerifyCommand } from './usage/verify.js';

const TASKS = {
  'Make keys and anchors:': [addKeyCommands],
  'Set up and run a store, on its host:': [addProvisionCommands, addDaemonCommand],
  'Change what stores trust:': [addChangeCommands],
  'Make and deliver one request at a time:': [addRequestCommands, addDeliveryCommands],
  'See what stores and files hold:': [addListCommand, addStatusCommand, addInspectCommand],
  "Use a store's roots, on its host:": [addExportCommand, addVerifyCommand],
};

const program = newProgram();
for (const [task, commands] of Object.entries(TASKS))
  for (const add of commands) add(program.commandsGroup(task));
addCompletionCommand(program.commandsGroup('Other:'));
run(program.helpCommand(true));
