import { installMissing } from "./install.js";

installMissing();
