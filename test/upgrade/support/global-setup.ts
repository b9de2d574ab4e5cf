import { buildCommit, RELEASE } from '../../../scripts/release.js';

export default function setup(project) {
  project.provide('releaseFolder', buildCommit(RELEASE));
}
