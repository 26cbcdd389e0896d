@echo off
rem Adds this folder's segapp to your Start menu, and has it open .segapp projects. The folder stays
rem where it is: run this again after moving it. "install.cmd --remove" undoes it.
setlocal
set "SEGAPP_PROGRAM=%~dp0segapp-window.exe"
set "SEGAPP_SHORTCUT=%APPDATA%\Microsoft\Windows\Start Menu\Programs\segapp.lnk"
set "CLASSES=HKCU\Software\Classes"

if "%~1"=="--remove" goto remove
reg add "%CLASSES%\.segapp" /ve /d segapp.project /f >nul
reg add "%CLASSES%\segapp.project" /ve /d "segapp project" /f >nul
reg add "%CLASSES%\segapp.project\DefaultIcon" /ve /d "%SEGAPP_PROGRAM%,0" /f >nul
reg add "%CLASSES%\segapp.project\shell\open\command" /ve /d "\"%SEGAPP_PROGRAM%\" \"%%1\"" /f >nul
powershell -NoProfile -Command "$link = (New-Object -ComObject WScript.Shell).CreateShortcut($env:SEGAPP_SHORTCUT); $link.TargetPath = $env:SEGAPP_PROGRAM; $link.Save()"
echo segapp is in your Start menu, and opens .segapp projects.
exit /b

:remove
reg delete "%CLASSES%\.segapp" /f >nul
reg delete "%CLASSES%\segapp.project" /f >nul
del "%SEGAPP_SHORTCUT%"
echo segapp is out of your Start menu. Delete this folder to finish; your projects are not touched.
