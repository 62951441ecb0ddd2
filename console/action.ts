import { messageOf } from "../core/refusal.ts";
import { type Child, h } from "./dom.ts";
import type { Shell } from "./view.ts";

interface Action {
  readonly label: string;
  readonly question: string;
  readonly consequence: string;
  readonly isDangerous?: boolean;
  /** Asks for a text, which starts as this. */
  readonly field?: { label: string; value: string };
  perform(typed: string): Promise<unknown>;
}

/** A button that first says what it will do. A refusal is shown where the operator is looking. */
export function actionButton(shell: Shell, action: Action): Child {
  const props = {
    type: "button",
    class: action.isDangerous && "danger",
    "data-key": action.label,
    onclick: () => ask(shell, action),
  };
  return shell.mayChange && h("button", props, action.label);
}

function ask(shell: Shell, { label, question, consequence, isDangerous, field, perform }: Action): void {
  const input = h("textarea", { rows: 8, spellcheck: "false" }, field?.value);
  const refusal = h("p", { class: "refusal", role: "alert" });
  const confirm = h("button", { class: isDangerous ? "primary danger" : "primary" }, label);
  const onsubmit = async (event: Event): Promise<void> => {
    event.preventDefault();
    confirm.disabled = true;
    try {
      await perform(input.value);
      dialog.close();
      await shell.refresh();
    } catch (error) {
      refusal.textContent = messageOf(error);
      confirm.disabled = false;
    }
  };
  const dialog: HTMLDialogElement = h(
    "dialog",
    { "aria-label": question },
    h(
      "form",
      { onsubmit },
      h("h2", {}, question),
      h("p", {}, consequence),
      field && h("label", {}, h("span", {}, field.label), input),
      refusal,
      h(
        "div",
        { class: "buttons" },
        h("button", { type: "button", onclick: () => dialog.close() }, "Cancel"),
        confirm,
      ),
    ),
  );
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
}
