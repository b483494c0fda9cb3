import { Argument, type Command } from "commander";

const SHELLS = ["bash", "zsh", "fish"] as const;

const HOW = `
To turn it on, add a line to your shell's file:
  ~/.bashrc                    eval "$(qrun completion bash)"
  ~/.zshrc, after compinit     eval "$(qrun completion zsh)"
  ~/.config/fish/config.fish   qrun completion fish | source`;

export function addCompletion(program: Command): void {
  const shell = (): Argument => new Argument("<shell>", "the shell that it is for").choices(SHELLS);
  const load = () => import("../commands/completion.js");
  program
    .command("completion")
    .description("print the script with which the Tab key completes qrun's commands, flags and names")
    .addArgument(shell())
    .addHelpText("after", HOW)
    .action(async (name) => (await load()).script(name));
  program
    .command("__complete", { hidden: true })
    .description("what may stand at the end of a command line, which those scripts ask")
    .addArgument(shell())
    .argument("<line>", "up to the cursor")
    .argument("[replaced]", "bash only: the end of it that a completion replaces")
    .action(async (name, line, replaced) => (await load()).complete(program, name, line, replaced));
}
