# A job's own `container` will not do: GitHub's actions cannot run in Alpine on arm64.
name: on-target
description: Runs shell commands with Node 20, on the runner or in a container.

inputs:
  image:
    description: The container's image, or nothing for the runner itself.
  run:
    description: The commands.
    required: true

runs:
  using: composite
  steps:
    - if: inputs.image == ''
      uses: actions/setup-node@v5
      with:
        node-version: 20
    # Visual Studio 2026 needs node-gyp 12.1 or later. Node 20's own npm has an older one.
    - if: inputs.image == '' && runner.os == 'Windows'
      run: npm install --global npm@^11.19.1
      shell: bash
    - if: inputs.image == ''
      run: ${{ inputs.run }}
      shell: bash
    - if: inputs.image != ''
      run: docker run --rm --init --volume "$PWD:/src" --workdir /src "$IMAGE" sh -ec "$COMMANDS"
      shell: bash
      env:
        IMAGE: ${{ inputs.image }}
        COMMANDS: ${{ inputs.run }}
