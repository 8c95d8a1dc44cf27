{
  'variables': {
    # The project's own checks set FS_MUTEX_WERROR. A newer compiler's warning must not fail a user's install.
    'werror%': '<!(node -p "Number(Boolean(process.env.FS_MUTEX_WERROR))")',
  },
  'targets': [
    {
      'target_name': 'fs_mutex',
      'sources': ['native/binding.cc', 'native/borrowed.cc', 'native/command.cc', 'native/jobs.cc', 'native/lock.cc', 'native/records.cc'],
      'include_dirs': ['<!(node -p "require(\'node-addon-api\').include_dir")'],
      'defines': [
        'NAPI_VERSION=8',
        'NAPI_DISABLE_CPP_EXCEPTIONS',
        'NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS',
      ],
      'cflags_cc': ['-std=c++17', '-fvisibility=hidden', '-Wall', '-Wextra'],
      'xcode_settings': {
        'CLANG_CXX_LANGUAGE_STANDARD': 'c++17',
        'GCC_SYMBOLS_PRIVATE_EXTERN': 'YES',
        'MACOSX_DEPLOYMENT_TARGET': '11.0',
      },
      'conditions': [
        ['OS=="linux"', {'sources': ['native/posix.cc', 'native/posix_threads.cc', 'native/posix_access.cc', 'native/linux.cc', 'native/linux_access.cc', 'native/linux_smb.cc']}],
        ['OS=="mac"', {'sources': ['native/posix.cc', 'native/posix_threads.cc', 'native/posix_access.cc', 'native/darwin.cc', 'native/darwin_access.cc']}],
        ['OS=="win"', {
          'sources': ['native/windows.cc', 'native/windows_access.cc', 'native/windows_threads.cc'],
          'defines': ['_HAS_EXCEPTIONS=0'],
        }],
        ['werror==1', {
          'cflags_cc': ['-Werror'],
          'xcode_settings': {'GCC_TREAT_WARNINGS_AS_ERRORS': 'YES'},
          'msvs_settings': {'VCCLCompilerTool': {'WarnAsError': 'true'}},
        }],
      ],
    },
  ],
}
